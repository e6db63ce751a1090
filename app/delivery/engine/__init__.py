"""The mathematics of delivery and settlement."""

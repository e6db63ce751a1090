"""The calculators' mathematics."""

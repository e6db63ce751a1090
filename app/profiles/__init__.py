"""Typical years of loads and plants, for a study that has no meter data."""

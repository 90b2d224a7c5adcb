"""The time axis, file readers and synthetic data."""

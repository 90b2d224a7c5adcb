"""A finished run against the standards for voltage, and its transformers' temperatures."""

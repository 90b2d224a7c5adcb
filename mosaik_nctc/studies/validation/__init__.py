"""Linear voltage estimates against OpenDSS."""

"""A feeder that outside simulators drive."""

"""A user's feeder in the OpenDSS engine: its script, its elements and their ratings."""

"""What the feeder's own customers draw, and its forecast."""

"""Build or steer: the cheapest way to carry each uptake of devices through a year."""

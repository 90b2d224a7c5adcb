"""The physics and flexibility of devices, as arrays over a fleet."""

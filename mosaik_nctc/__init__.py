"""Network-constrained transactive energy for mosaik, on OpenDSS feeders."""

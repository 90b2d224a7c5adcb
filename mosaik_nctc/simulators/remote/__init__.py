"""Simulators in other processes: ours, and a user's own aggregator."""

"""A user's own feeder: `init` writes its first scenario, and `check` finds faults."""

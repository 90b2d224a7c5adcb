"""The network's limits and losses, linearised at an AC operating point."""

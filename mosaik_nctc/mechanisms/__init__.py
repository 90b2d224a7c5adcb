"""The rules that a network sets, and the mathematics of its markets."""

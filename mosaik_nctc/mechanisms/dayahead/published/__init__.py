"""The negotiations of the papers, and their central benchmarks."""

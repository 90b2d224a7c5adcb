"""Studies made of runs: comparisons, sweeps, hosting capacity and validation."""

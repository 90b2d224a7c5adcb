"""The real-time stage: each party's mathematics, without mosaik or files."""

"""The day-ahead negotiation: each party's mathematics, without mosaik or files."""

"""The day-ahead negotiation: each party's mathematics."""

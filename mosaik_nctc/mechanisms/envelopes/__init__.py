"""Operating envelopes that the DSO sets a day ahead, with no negotiation."""

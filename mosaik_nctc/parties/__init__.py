"""The parties to a run, as plain objects that share nothing but messages."""

"""One run of a scenario, in a plain loop or in a mosaik world."""

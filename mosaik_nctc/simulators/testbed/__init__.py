"""The feeder alone, in anyone's mosaik world."""

"""A feeder as tables, a power flow and its sensitivities, for a model of the user's own."""

"""A run's inputs over time: its time axis, prices, weather, forecasts and file readers."""

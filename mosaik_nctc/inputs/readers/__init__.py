"""Readers of users' files: prices, charging sessions, meter data, fleets and weather."""

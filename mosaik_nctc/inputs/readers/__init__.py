"""Readers of the files that users bring: prices, charging sessions, meter data and fleets."""

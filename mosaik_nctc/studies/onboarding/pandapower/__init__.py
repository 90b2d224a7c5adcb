"""Converts pandapower's JSON to a plain OpenDSS feeder, without pandapower."""

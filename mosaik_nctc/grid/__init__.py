"""The feeder in OpenDSS: power flow, limits and sensitivities."""

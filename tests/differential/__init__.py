"""Random feeders, compared hour by hour with bare OpenDSS in mode=daily."""

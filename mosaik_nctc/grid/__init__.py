"""The feeder in OpenDSS: power flow, limits and sensitivities."""

from mosaik_nctc.grid.opendss.environment import load_engine

load_engine()

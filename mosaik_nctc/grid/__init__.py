"""The feeder: OpenDSS's power flow, the limits, their linearisation, and the DSO's view."""

from mosaik_nctc.grid.opendss.environment import load_engine

load_engine()

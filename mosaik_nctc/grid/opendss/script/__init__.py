"""Turns a user's OpenDSS script into a circuit, without side effects."""

from mosaik_nctc.grid.opendss.script.loader import CompiledFeeder, compile_feeder

__all__ = ["CompiledFeeder", "compile_feeder"]

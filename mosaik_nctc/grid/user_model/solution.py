"""What `open_feeder`'s `solve` and `linearise` give."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Solution:
    """One converged AC power flow."""

    v_pu: "pd.Series[float]"
    """By connection and phase, as `validate` takes estimates."""
    loading_pct: "pd.Series[float]"
    """By element, terminal and node: each rated conductor's current over its normal rating."""
    node_volts: "pd.Series[complex]"
    """By bus and node: the phasor to ground."""
    controls: "pd.Series[float]"
    """By element: a regulated tap in pu, or a capacitor's closed steps."""
    source_kw: float
    source_kvar: float
    loss_kw: float


@dataclass(frozen=True)
class Linearisation(Solution):
    """A solution with its slopes, per kW and per kvar drawn at each connection (the columns)."""

    v_pu_per_kw: pd.DataFrame
    v_pu_per_kvar: pd.DataFrame
    loading_pct_per_kw: pd.DataFrame
    loading_pct_per_kvar: pd.DataFrame
    loss_kw_per_kw: "pd.Series[float]"
    loss_kw_per_kvar: "pd.Series[float]"

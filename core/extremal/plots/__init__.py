"""Plots, which need matplotlib. Each takes an optional `ax`, and returns what it drew on."""

from extremal.plots.hopf import level_sets
from extremal.plots.steering import reachable_set, trajectories

__all__ = ["level_sets", "reachable_set", "trajectories"]

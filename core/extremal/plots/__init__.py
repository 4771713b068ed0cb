"""Plots, which need matplotlib. Each takes an optional `ax`, and returns what it drew on."""

from extremal.plots.hopf import level_sets

__all__ = ["level_sets"]

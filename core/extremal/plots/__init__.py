"""Plots, which need matplotlib. Each takes optional axes, and returns what it drew on."""

from extremal.plots.design import singular_values, step_responses
from extremal.plots.feedback import convergence, landscape
from extremal.plots.hopf import level_sets
from extremal.plots.maxplus import value_slice
from extremal.plots.outputs import envelopes, flowpipe
from extremal.plots.pulses import pulse
from extremal.plots.reach import outcomes, reachable_set, trajectories

__all__ = ["convergence", "landscape", "level_sets", "pulse", "reachable_set", "trajectories"]
__all__ += ["envelopes", "flowpipe", "outcomes"]
__all__ += ["singular_values", "step_responses", "value_slice"]

"""What one of Newton's steps costs, so that the default can choose its method."""

import numpy as np

from extremal_plugins.pulses.system import Problem

BLAS = 0.03
"""A real multiplication within a dense product, in complex ones within a sparse product."""

OVERHEAD = 3e6
"""What any iteration spends in Python, in the same unit."""

TRIALS = 3
"""The simulations within one of Newton's steps."""


def newton_over_gradient(problem: Problem) -> float:
    """About the time of one of Newton's steps, over that of a quasi-Newton one."""
    dynamics, (intervals, m) = problem.dynamics, problem.shape
    H, (width, rows) = dynamics.H, dynamics.initial.shape
    width *= 1 if dynamics.is_open else 2
    size = H.members * width * rows
    factors = np.r_[1, problem.scales * [f.given == "linear" for f in problem.response]]
    exponents = np.outer(np.diff(problem.times), np.r_[factors, np.abs(H.sweep).max(axis=(0, 1))])
    gradient = 4 * min(dynamics.work(exponents, 30.0))
    terms = 12 + 3 * np.log2(1 + (exponents @ H.norms.max(axis=0)).mean())
    moved = width / (1 + dynamics.is_unitary) + rows * (2 * m + 2 + TRIALS)
    sweeps = H.members * terms * width**2 * (BLAS * moved + 1)
    riccati = size**2 * (0.5 + BLAS * (2 * m + 2 * width * (not dynamics.is_unitary)))
    newton = intervals * (sweeps + riccati)
    if not problem.limits.is_local:
        unknowns = intervals * m
        rank = min(size, unknowns) if not dynamics.has_running_cost else unknowns
        newton += 30 * BLAS * unknowns * rank**2
    return float((newton + OVERHEAD) / (gradient + OVERHEAD))

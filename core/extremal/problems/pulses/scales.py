"""The natural sizes of a task, from which the default guess and weight follow.

They are taken in the states that the task starts and ends in, so that they do not grow with the
number of levels at which an oscillator is cut off.
"""

import numpy as np

from extremal.basics import inputs
from extremal.problems.pulses.operators import Complex
from extremal.protocols import Array

FAINT = 1e-2
"""A control that acts on the ends with less than this share of its strength acts elsewhere."""


def strengths(controls: Complex, ends: Complex) -> Array:
    """For each control, the rate at which it moves a mixture of the ends; or else any state."""
    levels = controls.shape[-1]
    local, overall = (_spread(controls, rho).max(axis=0) for rho in (ends, np.eye(levels) / levels))
    size = np.abs(controls).max(axis=(0, 2, 3))
    overall = np.where(overall > inputs.SYMMETRY * size, overall, size)
    return np.asarray(np.where(local > FAINT * overall, local, overall))


def bandwidth(drift: Complex, controls: Complex, ends: Complex) -> float:
    """The range of energies among the ends, and the states that the controls couple them to."""
    rho = ends.copy()
    for coupled in np.mean(controls @ ends @ controls, axis=0):
        rho += coupled / (np.trace(coupled).real or 1.0) / controls.shape[1]
    whole = np.ptp(np.linalg.eigvalsh(drift), axis=1)
    return float(np.minimum(4 * _spread(drift, rho / np.trace(rho)), whole).max())


def _spread(H: Complex, rho: Complex | Array) -> Array:
    """The standard deviation of each Hermitian matrix of a stack, in the state `rho`."""
    mean = np.trace(H @ rho, axis1=-2, axis2=-1)[..., None, None]
    centred = H - mean * np.eye(len(rho))
    return np.asarray(np.sqrt(np.abs(np.trace(centred @ centred @ rho, axis1=-2, axis2=-1))))

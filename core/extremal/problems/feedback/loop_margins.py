"""Classical gain and phase margins, with the loop broken at one control at a time.

Let t be the closed loop's response from a disturbance of that control to the controller's command
for it. Multiplying the control by k puts a pole on the edge where (k − 1)·t = 1.
"""

import math
from collections.abc import Callable

import numpy as np

from extremal.problems.feedback.interconnection import Interconnection
from extremal.problems.feedback.systems import Complex, Controller
from extremal.protocols import Array

DENSITY = 25
ROUNDING = 1e-9
"""A factor this close to zero is that of an integrator, and one beyond its inverse is infinite."""


def of(loop: Interconnection, controller: Controller) -> Array:
    """For each control: the least and the largest stable factor, and the phase margin."""
    order, commands = len(controller.A), np.hstack([controller.C, controller.D])
    if not loop.stable:
        return np.full((len(commands), 3), math.nan)

    def returned(omega: float) -> Complex:
        return np.diagonal(commands @ loop.responses(omega)[3][:, order:])

    grid = loop.landmarks(DENSITY)
    grid = np.insert(grid, -1, grid[-2] * np.geomspace(2, 1e3, 10))
    samples = np.array([returned(float(omega)) for omega in grid])
    return np.array([_of_one(returned, k, grid, samples[:, k]) for k in range(len(commands))])


def _of_one(
    returned: Callable[[float], Complex], k: int, grid: Array, samples: Complex
) -> list[float]:
    from scipy.optimize import brentq

    def where_zero(part: Callable[[Complex], Array]) -> Complex:
        signs = np.sign(part(samples[:-1]))
        changes = np.flatnonzero(signs[:-1] * signs[1:] < 0)
        roots = [
            brentq(lambda w: part(returned(w))[k], grid[i], grid[i + 1], xtol=1e-300)
            for i in changes
        ]
        return np.array([returned(root)[k] for root in roots], complex)

    real = np.append(where_zero(np.imag), samples[[0, -1]]).real
    factors = 1 + 1 / real[np.abs(real) > ROUNDING]
    phases = np.abs(np.angle(1 + 1 / where_zero(lambda t: t.real + 0.5), deg=True))
    return [
        factors[(factors < 1) & (factors > ROUNDING)].max(initial=0.0),
        factors[factors > 1].min(initial=math.inf),
        phases.min(initial=math.inf),
    ]

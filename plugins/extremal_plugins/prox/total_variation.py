"""The prox of the total variation, exactly and in linear time, by Johnson's dynamic program.

The least cost of x₁…x_k, as a function of x_k, has a derivative that is piecewise linear and
increasing. Passing to x_{k+1} clips it to ±step and adds x − z_{k+1}. Its knots lie in a queue with
two ends, each with the change in slope there, and each step adds one knot at either end.
"""

from collections.abc import Callable

import attrs
import numpy as np

import extremal as ex
from extremal import kit

WAIT = 1.0
"""About the seconds that compiling it takes."""


def denoise(z: ex.Array, steps: ex.Array, x: ex.Array, room: ex.Array) -> None:
    """Fill each row of x. `room` has three rows, each twice as long as a point."""
    knots, bends, ceilings, n = room[0], room[1], room[2], z.shape[1]
    for row in range(len(z)):
        y, step, floors = z[row], steps[row], x[row]
        first, last, outer = n, n - 1, 0.0
        for k in range(n):
            # From the left, the derivative is slope·t + level up to the next knot.
            goal = -step if k < n - 1 else 0.0
            slope, level = 1.0, -outer - y[k]
            while first <= last and slope * knots[first] + level < goal:
                slope, level = slope + bends[first], level - bends[first] * knots[first]
                first += 1
            floors[k], rising = (goal - level) / slope, slope
            slope, level = 1.0, outer - y[k]
            while first <= last and slope * knots[last] + level > step:
                slope, level = slope - bends[last], level + bends[last] * knots[last]
                last -= 1
            ceilings[k] = (step - level) / slope
            if k < n - 1:
                first, last, outer = first - 1, last + 1, step
                knots[first], bends[first] = floors[k], rising
                knots[last], bends[last] = ceilings[k], -slope
        for k in range(n - 2, -1, -1):
            floors[k] = min(max(floors[k + 1], floors[k]), ceilings[k])


def _build(compiled: bool) -> Callable[[ex.Array, ex.Array, ex.Array, ex.Array], None]:
    rows = np.zeros((2, 2))
    return kit.compiled(denoise, rows, rows[0], rows, rows) if compiled else denoise


@attrs.frozen
class DynamicProgram:
    """One compiled pass forwards, and one backwards. Equal neighbours come out exactly equal."""

    def bind(self, function: ex.TotalVariation, context: ex.Context) -> ex.Prox:
        run = kit.Loop("total variation", _build, context, wait=WAIT)

        def prox(z: ex.Array, step: ex.Array) -> ex.Array:
            # Past this step the answer is the mean, and a longer one would only cancel digits.
            enough = 2 * np.abs(np.cumsum(z - z.mean(axis=1, keepdims=True), axis=1)).max(axis=1)
            x, room = np.empty(z.shape), np.empty((3, 2 * z.shape[1]))
            run(np.array(z, float, order="C"), np.minimum(step.ravel(), enough), x, room)
            return x

        return prox

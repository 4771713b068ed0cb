"""The projection on a box."""

import attrs
import numpy as np

import extremal as ex
from extremal.kit import Block, Kernel, Lanes, lanes
from extremal.kit.shortcuts import Shortcut


def _bounds(data: ex.Array, i: slice) -> tuple[ex.Array, ex.Array]:
    """The data hold the lower bounds and then the upper ones, either one each or n each."""
    half = len(data) // 2
    return (data[0], data[1]) if half == 1 else (data[:half][i], data[half:][i])


def clip(z: Block, step: Lanes, work: Block, data: ex.Array) -> None:
    for i in lanes.rows(z):
        lower, upper = _bounds(data, i)
        z[i] = np.minimum(np.maximum(z[i], lower), upper)


def support(v: Block, work: Block, data: ex.Array) -> Lanes:
    total = lanes.full(v, 0.0)
    for i in lanes.rows(v):
        lower, upper = _bounds(data, i)
        total += lanes.row_sum(v[i] * np.where(v[i] > 0.0, upper, lower))
    return total


@attrs.frozen
class Clip:
    """Clips each coordinate to its bounds."""

    def bind(self, box: ex.Box, context: ex.Context) -> Kernel:
        lower, upper = box.lower, box.upper
        return Shortcut(
            clip,
            conjugate=support if box.bounded else None,
            data=[lower, upper],
            rows=lambda z, step: z.clip(lower, upper),
            dual_rows=lambda z, step: z - np.minimum(np.maximum(z, step * lower), step * upper),
        )

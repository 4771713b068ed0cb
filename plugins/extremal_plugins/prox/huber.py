"""The prox of Huber's loss: z − step·clip(z/(1 + step), −width, width)."""

import attrs
import numpy as np

import extremal as ex
from extremal.kit import Block, Kernel, Lanes, lanes


def shrink(z: Block, step: Lanes, work: Block, data: ex.Array) -> None:
    """The data are the width."""
    for i in lanes.rows(z):
        damped = z[i] / (1.0 + step)
        z[i] = np.where(abs(damped) <= data[0], damped, z[i] - np.copysign(step * data[0], z[i]))


def value(z: Block, work: Block, data: ex.Array) -> Lanes:
    total = lanes.full(z, 0.0)
    for i in lanes.rows(z):
        slope = np.minimum(abs(z[i]), data[0])
        total += lanes.row_sum(slope * (abs(z[i]) - 0.5 * slope))
    return total


@attrs.frozen
class OfHuber:
    """Damps the small entries, and moves the large ones by step·width."""

    def bind(self, function: ex.Huber, context: ex.Context) -> Kernel:
        return Kernel(shrink, value, data=[function.width])

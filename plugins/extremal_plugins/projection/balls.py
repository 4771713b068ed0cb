"""The projections on the Euclidean ball and the cube, and the frame that any ball has."""

import math

import attrs
import numpy as np

import extremal as ex
from extremal.kit import Block, Frame, Kernel, Lanes, lanes, shrinkage


def frame_of(ball: ex.Ball) -> Frame:
    """What turns the unit ball into this one."""
    frame = Frame(width=ball.radius)
    return frame if ball.center is None else frame.shifted(ball.center)


def rescale(z: Block, step: Lanes, work: Block, data: ex.Array) -> None:
    factor = 1.0 / np.maximum(shrinkage.norm_2(z, work, data), 1.0)
    for i in lanes.rows(z):
        z[i] = factor * z[i]


def clip(z: Block, step: Lanes, work: Block, data: ex.Array) -> None:
    for i in lanes.rows(z):
        z[i] = np.minimum(np.maximum(z[i], -1.0), 1.0)


@attrs.frozen
class ClosedForm:
    """z/max(‖z‖₂, 1) for p = 2, and clipping to [−1, 1] for p = ∞."""

    def decline(self, ball: ex.Ball) -> str | None:
        return None if ball.p in (2, math.inf) else "p must be 2 or infinity"

    def bind(self, ball: ex.Ball, context: ex.Context) -> Kernel:
        if ball.p == 2:
            return Kernel(rescale, conjugate=shrinkage.norm_2, frame=frame_of(ball))
        return Kernel(clip, conjugate=shrinkage.norm_1, frame=frame_of(ball))

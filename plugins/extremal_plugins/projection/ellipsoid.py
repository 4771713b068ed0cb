"""The projection on an ellipsoid with squared semi-axes a_i.

Along the axes it is a_i·w_i/(a_i + μ), where μ > 0 solves s(μ) = Σ a_i·w_i²/(a_i + μ)² = 1.
The kernel's data are the a_i, scaled to a largest of 1, and then the axes unless they are those of
the coordinates.
"""

import math

import attrs
import numpy as np

import extremal as ex
from extremal.kit import Block, Frame, Kernel, Lanes, Map, Spectrum, lanes, shrinkage

MAX_STEPS = 200
NEARLY_EXACT = 1e-8
"""The relative Newton step after which the next would be rounding."""
BRACKET_WIDTH = 1e-15


def by_newton(z: Block, step: Lanes, work: Block, data: ex.Array) -> None:
    """Newton's method on 1/√s − 1, which is concave and nearly linear, so it climbs from below."""
    squares = data[: len(z)]
    smallest, reach = _prepare(z, work, data)
    mu = np.maximum(reach - 1.0, 0.0)
    moving = reach > 0.0
    for _ in range(MAX_STEPS):
        size = rate = lanes.full(z, 0.0)
        for i in lanes.rows(z):
            inverse = 1.0 / (squares[i] + mu)
            term = squares[i] * (work[i] * inverse) * (work[i] * inverse)
            size, rate = size + lanes.row_sum(term), rate + lanes.row_sum(term * inverse)
        climb = np.where(moving & (size > 1.0), (np.sqrt(size) - 1.0) * size / rate, 0.0)
        mu = mu + climb
        moving = climb > NEARLY_EXACT * (smallest + mu)
        if not np.any(moving):
            break
    _finish(z, work, data, mu)


def by_bisection(z: Block, step: Lanes, work: Block, data: ex.Array) -> None:
    """Bisection on log(a_min + μ). It lies between a_min and ‖√a·w‖, so a bracket always exists."""
    squares = data[: len(z)]
    smallest, reach = _prepare(z, work, data)
    low = np.maximum(reach - 1.0, 0.0) + smallest
    high = np.maximum(reach, low)
    for _ in range(MAX_STEPS):
        moving = high - low > BRACKET_WIDTH * high
        if not np.any(moving):
            break
        middle, size = np.sqrt(low) * np.sqrt(high), lanes.full(z, 0.0)
        for i in lanes.rows(z):
            ratio = work[i] / (squares[i] - smallest + middle)
            size += lanes.row_sum(squares[i] * ratio * ratio)
        low = np.where(moving & (size > 1.0), middle, low)
        high = np.where(moving & (size <= 1.0), middle, high)
    _finish(z, work, data, low - smallest)


def support(v: Block, work: Block, data: ex.Array) -> Lanes:
    return _prepare(v, work, data)[1]


def _prepare(z: Block, w: Block, data: ex.Array) -> tuple[Lanes, Lanes]:
    """Put the coordinates along the axes in w. Return a_min and ‖√a·w‖."""
    n = len(z)
    if len(data) > n:
        lanes.multiply_transposed(data[n:], z, w)
    else:
        for i in lanes.rows(z):
            w[i] = z[i]
    size = np.maximum(shrinkage.norm_inf(w, w, data), shrinkage.TINY)
    shrink, total, lowest = 1.0 / size, lanes.full(z, 0.0), lanes.full(z, -1.0)
    for i in lanes.rows(z):
        total += lanes.row_sum(data[:n][i] * (shrink * w[i]) * (shrink * w[i]))
        lowest = np.maximum(lowest, lanes.row_max(-data[:n][i]))
    return -lowest, size * np.sqrt(total)


def _finish(z: Block, w: Block, data: ex.Array, mu: Lanes) -> None:
    """Overwrite z with its projection. Where μ = 0 it is inside, and stays exactly as it is."""
    n = len(z)
    for i in lanes.rows(z):
        w[i] = data[:n][i] * w[i] / (data[:n][i] + mu)
    if len(data) > n:
        lanes.multiply_where(mu > 0.0, data[n:], w, z)
    else:
        for i in lanes.rows(z):
            z[i] = np.where(mu > 0.0, w[i], z[i])


def _kernel(ellipsoid: ex.Ellipsoid, routine: Map) -> Kernel:
    values, vectors = ellipsoid.spectrum.values, ellipsoid.spectrum.vectors
    frame = Frame(width=math.sqrt(values.max()))
    if ellipsoid.center is not None:
        frame = frame.shifted(ellipsoid.center)
    data = Spectrum(values / values.max(), vectors).packed()
    return Kernel(routine, conjugate=support, data=data, frame=frame)


@attrs.frozen
class Newton:
    """Converges quadratically, usually in three or four steps."""

    def bind(self, ellipsoid: ex.Ellipsoid, context: ex.Context) -> Kernel:
        return _kernel(ellipsoid, by_newton)


@attrs.frozen
class Bisection:
    """Gains a bit a step, and needs no derivative."""

    def bind(self, ellipsoid: ex.Ellipsoid, context: ex.Context) -> Kernel:
        return _kernel(ellipsoid, by_bisection)

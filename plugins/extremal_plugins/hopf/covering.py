"""The way out of a union of sets, or of a set without a formula, by branch and bound over boxes.

A box whose corners all lie in one set holds no way out. Any other is halved, for as long as it may
be nearer than the best point outside. The work grows quickly with the dimension.
"""

from itertools import product

import numpy as np

import extremal as ex
from extremal import kit
from extremal.kit.distances import Metric, threshold
from extremal_plugins.hopf.depths import shortest

DIMENSIONS = 5
"""Beyond this, only rays are tried."""
MOST_CORNERS = 1 << 21
LEVELS = 48
RAYS, ROUNDS = 32, 12


def _inside(sets: tuple[ex.ConvexSet, ...], x: ex.Array) -> kit.Mask:
    """For each set, which points it holds."""
    flat = x.reshape(-1, x.shape[-1])
    return np.array([C.excess(flat) <= 0 for C in sets]).reshape(len(sets), *x.shape[:-1])


def _leaving(sets: tuple[ex.ConvexSet, ...], z: ex.Array, steps: ex.Array) -> ex.Array:
    """The steps, cut or stretched to end on the boundary of the union."""
    beyond = ~_inside(sets, z + steps).any(axis=0)

    def within(t: ex.Array) -> kit.Mask:
        return np.asarray(_inside(sets, z + t[:, None] * steps).any(axis=0) & ~(beyond & (t >= 1)))

    return threshold(within, np.ones(len(steps)))[:, None] * steps


def search(
    sets: tuple[ex.ConvexSet, ...],
    metric: Metric,
    z: ex.Array,
    accuracy: float,
    context: ex.Context,
) -> tuple[ex.Array, float]:
    """The shortest step found from one point to the boundary, and a lower bound on its length."""
    N, n, rng = metric.function.value, metric.n, np.random.default_rng(0)
    axes = np.vstack([np.eye(n), -np.eye(n)])
    reach = metric.dual(axes).reshape(2, n).max(axis=0)
    step = shortest(metric, _leaving(sets, z, axes * reach)[None])[0]
    for turn in range(ROUNDS):
        shifts = 0.5**turn * N(-step[None]) * reach * rng.normal(size=(RAYS, n))
        step = shortest(metric, np.vstack([step, _leaving(sets, z, step + shifts)])[None])[0]
    if n > DIMENSIONS:
        return step, 0.0
    signs = np.array(list(product((1.0, -1.0), repeat=n)))
    centers, best = np.zeros((1, n)), float(N(-step[None])[0])
    half, lower, accuracy = best * reach, 0.0, accuracy * (best + float(N(z[None])[0]))
    for _ in range(LEVELS):
        corners = centers[:, None] + signs * half
        held = _inside(sets, z + corners)
        outside = corners[~held.any(axis=0)]
        if len(outside) and N(-outside).min() < best:
            step = _leaving(sets, z, outside[[N(-outside).argmin()]])[0]
            best = float(N(-step[None])[0])
        floors = N(-centers) - N(signs * half).max()
        open_ = ~held.all(axis=2).any(axis=0) & (floors < best)
        lower = max(lower, float(np.min(floors[open_], initial=best)))
        if (
            best - lower <= accuracy
            or open_.sum() * len(signs) ** 2 > MOST_CORNERS
            or context.halted
        ):
            break
        half = half / 2
        centers = (centers[open_, None] + signs * half).reshape(-1, n)
    return step, min(lower, best)

"""Starts that win, as a zonotope that is built backwards in time (Pontryagin's alternating sum).

In each cell the disturbance's generators are written as combinations of those of the later controls
and of the target, which shrink by as much. The cell's own controls then add new ones. The shortest
combination is taken, and in the plane that is the exact difference of the two sets.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, LinearConstraint, milp

import extremal as ex
from extremal import kit
from extremal.kit.reach import Strategy
from extremal_plugins.reach.games.cells import Cells, sweep
from extremal_plugins.reach.games.zonotopes import around, inside

RESERVE = 1e-5
"""The share of the target that is kept for the errors of the linear programs and of the flow."""
DEPLETED = 1e-12
PARALLEL = 1e-9
"""Two generators at a smaller angle are left to the linear program."""


def strategy_for(
    problem: ex.Reach, target: ex.ConvexSet, cells: Cells, context: ex.Context
) -> Strategy | None:
    """None if the disturbance leaves no set of starts, or the run must end."""
    system, count, m = problem.system, len(cells.means), problem.system.m
    assert problem.disturbances is not None
    far = 2 * (np.abs(cells.ends).max(axis=0) + sweep(problem, cells))
    K = inside(target, far, context.projection(target, role="target"))
    U = inside(
        problem.controls, np.full(m, np.inf), context.projection(problem.controls, role="controls")
    )
    D = around(problem.disturbances, system.q)
    G, H = cells.means[..., :m], cells.means[..., m:]
    units = np.abs(K.generators).sum(axis=0)
    # What a disturbance adds by varying within a cell is not answered: the target has room for it.
    varied = np.abs(cells.tilts[..., m:]) + cells.remainders[..., m:]
    spare = varied @ np.abs(D.generators).sum(axis=0) + RESERVE * units / count
    controls = -(U.generators @ G.mT).reshape(-1, system.n)
    generators = np.vstack([controls, K.generators, np.eye(system.n)])
    shares, own = np.zeros((count + 1, len(generators))), len(U.generators)
    shares[:, -system.n :] = np.cumsum(np.pad(spare, ((1, 0), (0, 0))), axis=0)
    left = np.append(np.zeros(len(controls)), np.ones(len(K.generators)))
    units = np.where(units > 0, units, far + 1e-300)
    scaled = generators[: -system.n] / units
    for k in reversed(range(count + 1)):
        pushes = np.diag(spare.sum(axis=0)) if k == count else D.generators @ H[k].T
        for push in pushes / units:
            allowed = RESERVE / (4 * count * len(pushes))
            if context.halted or not _subtract(scaled, left, push, allowed):
                return None
        left[k * own : min(k + 1, count) * own] = 1.0
        shares[k, : -system.n] = left
    pushed = np.pad(G @ U.center + H @ D.center, ((0, 1), (0, 0)))
    transitions, _ = system.costates(np.eye(system.n)[None], np.diff(cells.times)[None])
    return Strategy(
        times=cells.times,
        transitions=transitions[0, ::-1],
        offsets=cells.offsets,
        centers=K.center - np.cumsum(pushed[::-1], axis=0)[::-1],
        generators=generators,
        shares=shares,
        rest=U.center,
        moves=U.generators,
    )


def _subtract(generators: ex.Array, left: ex.Array, push: ex.Array, allowed: float) -> bool:
    """Shrink the shares that are `left`, to make room for ±push up to an error that is allowed."""
    if (size := math.hypot(*push)) <= allowed:
        return True
    if len(push) == 2 and _subtract_in_plane(generators, left, push):
        return True
    lengths = kit.norm(generators)
    used = np.flatnonzero((left > DEPLETED) & (lengths > 0))
    if not len(used) or not np.isfinite(size + lengths.sum()):
        return False
    columns, most = (generators[used] / lengths[used, None]).T, left[used] * lengths[used] / size
    found = milp(
        np.ones(2 * len(used)),
        constraints=LinearConstraint(np.hstack([columns, -columns]), push / size, push / size),
        bounds=Bounds(0, np.tile(most, 2)),
        options={"presolve": False},
    )
    if found.x is None:
        return False
    taken = np.clip(np.subtract(*np.split(found.x, 2)), -most, most) * size
    left[used] = np.maximum(left[used] - np.abs(taken) / lengths[used], 0.0)
    return bool(np.abs(columns @ taken - push).max() <= allowed)


def _subtract_in_plane(generators: ex.Array, left: ex.Array, push: ex.Array) -> bool:
    """The same without a program: the generators next to the push in angle are used up in turn."""
    across, along = generators @ [-push[1], push[0]], generators @ push
    angles, rest, shares = np.arctan2(across, along) % np.pi, 1.0, left.copy()
    usable = generators.any(axis=1)
    while len(used := np.flatnonzero(usable & (shares > DEPLETED))):
        i, j = used[angles[used].argmin()], used[angles[used].argmax()]
        area = along[i] * across[j] - along[j] * across[i]
        if not abs(area) > PARALLEL * abs(along[i] * along[j]):
            break
        rates = np.abs([across[j], across[i]]) * (push @ push / abs(area))
        part = min(rest, float(np.min(shares[[i, j]] / rates)))
        shares[[i, j]] = np.maximum(shares[[i, j]] - part * rates, 0.0)
        if (rest := rest - part) <= 0:
            left[:] = shares
            return True
    return False


def winners(strategy: Strategy, points: ex.Array, context: ex.Context) -> NDArray[np.bool_]:
    """Which starts lie in the strategy's first set. In the plane, its faces decide."""
    spans = strategy.shares[0, :, None] * strategy.generators
    z = points @ strategy.transitions[0].T + strategy.offsets[0] - strategy.centers[0]
    normals = np.eye(z.shape[1])
    if z.shape[1] == 2:
        normals = np.vstack([normals, spans[strategy.shares[0] > 0, ::-1] * [1, -1]])
    won = (np.abs(z @ normals.T) <= np.abs(spans @ normals.T).sum(axis=0)).all(axis=1)
    for row in np.flatnonzero(won) if z.shape[1] > 2 else ():
        won[row] = not context.halted and strategy.gauge(0, points[row])[0] <= 1
    return np.asarray(won)

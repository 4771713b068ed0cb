"""Verifies who wins against a disturbance, on a flow from SciPy's integrator.

A strategy's sets W_k must obey W_k + G_k·u + (what the disturbance adds) ⊂ W_k+1, which is tested
through support functions in many directions. A lost game is played again, with exact polygons.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from extremal.convex.sets import MEMBERSHIP
from extremal.numerics.linalg import norm, relative
from extremal.problems.evidence import at_most
from extremal.problems.reach import verification
from extremal.problems.reach.game import Gust, Planes, Strategy
from extremal.problems.reach.responses import Index
from extremal.problems.reach.system import LinearSystem
from extremal.protocols import Array
from extremal.result import Evidence

if TYPE_CHECKING:
    from extremal.problems.reach.reachable_set import Reach, ReachResult

T = TypeVar("T")

DIRECTIONS, SAMPLES = 256, 8
"""The directions in which a strategy is tested, and the parts of a cell in the quadrature."""
ACCURACY = 1e-7
"""Our own error, relative to the terms."""
ROUNDING = 1e-13
STIFF = 6
"""A grid with more octaves belongs to a system that needs an implicit integrator."""


def of_outcomes(problem: Reach, result: ReachResult) -> Iterator[Evidence]:
    """Each strategy wins from its starts, and each refutation holds for its own."""
    count = len(problem.points)
    fits = all(len(each) in (0, count) for each in (result.strategies, result.refutations))
    claimed = any(each is not None for each in (*result.strategies, *result.refutations))
    fits &= problem.disturbances is not None or not claimed
    yield Evidence("strategies or refutations that fit no start", not fits, 0)
    with np.errstate(all="ignore"):
        found = list(_of_claims(problem, result)) if fits else []
    yield from found


def _of_claims(problem: Reach, result: ReachResult) -> Iterator[Evidence]:
    for strategy, rows in _distinct(result.strategies):
        yield from _of_strategy(problem.take(rows), strategy)
    for refutation, rows in _distinct(result.refutations):
        own = problem.take(rows)
        lost = (
            _in_planes(own, refutation)
            if isinstance(refutation, Planes)
            else _blown(own, refutation)
        )
        yield Evidence("starts that are said to lose, and are not refuted", np.sum(~lost), 0)


def _distinct(items: tuple[T | None, ...]) -> Iterator[tuple[T, list[int]]]:
    for item in {id(each): each for each in items if each is not None}.values():
        yield item, [row for row, each in enumerate(items) if each is item]


def _flow(system: LinearSystem, times: Array) -> tuple[Array, Array]:
    """Φ(T, t) at the times, and ∫Φ·[B E w] over the parts of each cell: (cells, parts, n, ·)."""
    from scipy.integrate import solve_ivp

    n, cells, sizes = system.n, len(times) - 1, np.abs(system.at(times)).max(axis=(0, 1))
    cuts = np.interp(np.arange(SAMPLES * cells + 1) / SAMPLES, range(len(times)), times)
    found = np.tile(np.eye(n, len(sizes)), (len(cuts), 1, 1))
    if times[-1]:
        flow = solve_ivp(
            lambda t, Y: -(Y.reshape(n, -1)[:, :n] @ system.at(np.array(t))).ravel(),
            (times[-1], 0.0),
            found[0].ravel(),
            "LSODA" if system.octaves > STIFF else "DOP853",
            dense_output=True,
            rtol=1e-11,
            atol=np.tile(1e-16 * np.append(np.ones(n), sizes[n:] * times[-1] + 1e-100), n),
            max_step=1 / system.variation if system.variation else np.inf,
        ).sol
        assert flow is not None
        found = flow(cuts).T.reshape(found.shape)
    return found[::SAMPLES, :, :n], -np.diff(found[..., n:], axis=0).reshape(cells, SAMPLES, n, -1)


def _of_strategy(problem: Reach, strategy: Strategy) -> Iterator[Evidence]:
    system, times, D = problem.system, strategy.times, problem.disturbances
    timely = times[0] == 0 and (np.diff(times) >= 0).all()
    timely &= problem.after <= times[-1] <= problem.horizon
    yield Evidence("strategies that end at another time", not timely, 0)
    if not timely or D is None:
        return
    n, m, rng = system.n, system.m, np.random.default_rng(0)
    Phi, parts = _flow(system, times)
    G, H, w = np.split(parts, [m, m + system.q], axis=3)
    offsets = np.vstack([np.cumsum(w.sum(axis=(1, 3))[::-1], axis=0)[::-1], np.zeros(n)])
    widths = strategy.shares[-1] @ np.abs(strategy.generators)
    v = np.vstack([np.eye(n), rng.normal(size=(DIRECTIONS, n)) / np.where(widths > 0, widths, 1)])
    v = np.vstack([v, -v])
    along = np.abs(strategy.generators @ v.T)
    supports = strategy.centers @ v.T + strategy.shares @ along
    size = np.max(np.abs(strategy.centers) @ np.abs(v.T) + strategy.shares @ along, axis=0)
    # The generators of a cell's own control are cancelled by it, and no longer count.
    pushes, own = G.sum(axis=1), np.arange(len(G) * len(strategy.moves)).reshape(len(G), -1)
    cancelled = along[own].sum(axis=1) - pushes @ strategy.rest @ v.T
    gusts = [D.support((v @ each).reshape(-1, system.q)).reshape(SAMPLES, -1).sum(0) for each in H]
    escape = supports[:-1] - cancelled + gusts - supports[1:]
    yield at_most("relative escape from the strategy's sets", escape, size, ACCURACY)
    whole = (np.take_along_axis(strategy.shares[:-1], own, 1) == 1).all()
    errors = [
        np.abs(stated - ours).max() / (np.abs(ours).max() + 1e-300)
        for stated, ours in (
            (strategy.generators[own], -strategy.moves @ pushes.mT),
            (strategy.transitions, Phi),
            (strategy.offsets, offsets),
        )
    ]
    yield Evidence(
        "relative error of the strategy's flow", max(errors) + (not whole), 10 * ACCURACY
    )
    beyond = [relative(supports[-1] - C.support(v), size).max() for C in problem.targets]
    yield Evidence("excess of the last set over the target", min(beyond, default=np.inf), ACCURACY)
    corners = np.sign(rng.normal(size=(DIRECTIONS, m)) @ strategy.moves.T) @ strategy.moves
    excess = problem.controls.excess(strategy.rest + corners)
    yield at_most("excess of the strategy's control over its set", excess, 1.0, MEMBERSHIP)
    outside = (problem.points @ Phi[0].T + offsets[0]) @ v.T - supports[0]
    yield at_most("relative excess of a start over the first set", outside, size, ACCURACY)
    gauges = [strategy.gauge(0, x)[0] for x in problem.points] if n > 2 else []
    yield at_most("gauge of a winning start", gauges, 1.0, 1 + ACCURACY)


def _blown(problem: Reach, gust: Gust) -> np.typing.NDArray[np.bool_]:
    known, D = gust.result, problem.disturbances
    sub = problem.against(gust.disturbance).at(known.problem.points)
    # Only the lower bound matters, and it must hold for the problem as it is built here.
    lower = verification.lower_bounds(sub, known)
    lost = {x.tobytes() for x in sub.points[lower > 0]}
    allowed = D is not None and bool(D.contains(gust.disturbance))
    return np.array([allowed and x.tobytes() in lost for x in problem.points])


def _in_planes(problem: Reach, planes: Planes) -> np.typing.NDArray[np.bool_]:
    system, U, D = problem.system, problem.controls, problem.disturbances
    lost, times = np.zeros(len(problem.points), bool), planes.times
    if D is None or not problem.targets or not problem.after == problem.horizon == times[-1]:
        return lost
    Phi, parts = _flow(system, times)
    G, H, w = np.split(parts, [system.m, system.m + system.q], axis=3)
    z, count = problem.points @ Phi[0].T + w.sum(axis=(0, 1, 3)), planes.directions
    angles = 2 * np.pi * np.arange(count) / count
    for axes in planes.axes:
        v = np.round(np.column_stack([np.cos(angles), np.sin(angles)]), 15) @ axes
        heights = np.max([C.support(v) for C in problem.targets], axis=0)
        for pushes, gusts in zip(G[::-1], H[::-1], strict=True):
            helped = U.support((-v @ pushes).reshape(-1, system.m)).reshape(SAMPLES, -1).sum(axis=0)
            heights = _tight(heights + helped - D.support(v @ gusts.sum(axis=0)), angles)
            if (
                heights + np.roll(heights, count // 2) < -ACCURACY * norm(v * np.abs(z).max(0))
            ).any():
                return ~lost
        lost |= (z @ v.T > heights).any(axis=1)
    return lost


def _tight(heights: Array, angles: Array) -> Array:
    """The support of a polygon along its own normals. A face goes if its neighbours cut it off."""
    kept, faces = np.flatnonzero(np.isfinite(heights)), np.arange(len(heights))

    def corner(before: Index, after: Index, middle: Index) -> Array:
        a, b = np.diff(angles[[before, middle, after]], axis=0) % (2 * np.pi)
        mixed = (heights[before] * np.sin(b) + heights[after] * np.sin(a)) / np.sin(a + b)
        return np.where((a + b > 0) & (a + b < np.pi - ACCURACY), mixed, np.inf)

    def closed(some: Index) -> bool:
        return bool(2 * np.diff(some, append=some[0] + len(faces)).max() < len(faces))

    while len(kept) > 2:
        own = heights[kept]
        cut = corner(np.roll(kept, 1), np.roll(kept, -1), kept) < own - ROUNDING * np.abs(own)
        if not cut.any():
            break
        if cut.all() or (closed(kept) and not closed(kept[~cut])):
            return np.full_like(heights, -np.inf)  # Only an empty polygon opens up in this way.
        kept = kept[~cut]
    if not len(kept):
        return heights
    place = np.searchsorted(kept, faces)
    return np.minimum(heights, corner(kept[place - 1], kept[place % len(kept)], faces))

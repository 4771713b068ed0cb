"""The end state nearest to the target, for controls that are constant on cells.

The end states are drift + Σ G_k·u_k with each u_k in U. For a direction v, the one with the least
⟨v, ·⟩ takes in every cell the point of U that is farthest along −G_kᵀv, which is the projection of
a far point. That is the Hopf formula at v, and Wolfe's method chooses each next v. Vector
instructions run across the cells. The same code runs compiled, or as NumPy.
"""

from typing import NamedTuple

import numpy as np

import extremal as ex
from extremal.kit import Index, Linked, lanes, shrinkage, split
from extremal_plugins.reach import corral, faces
from extremal_plugins.reach.corral import Corral
from extremal_plugins.reach.faces import Faces

RELATIVE = 0.02
"""A distance that is known to this share of its excess over `level` is known well enough."""
PATIENCE = 5
"""The iterations without progress that rounding is allowed."""
POINT, SIZE, SEED, STALLS = range(4)


class Body(NamedTuple):
    """A convex set, whose extreme point along a unit vector v is proj(center + far·v)."""

    projection: Linked
    center: ex.Array
    far: float
    limits: ex.Array
    """A box's lower and upper bounds, less `center`. For another set it has no rows."""


class Jobs(NamedTuple):
    """A row for each point."""

    tables: ex.Array
    """G, of shape (1 or points, blocks, m·n, lanes), with G_k[i, j] in row j·n + i."""
    drift: ex.Array
    unit: ex.Array
    """About the largest distance between an end state and the target."""
    accuracy: ex.Array
    level: ex.Array
    enough: ex.Array
    """A distance this small ends the search."""
    seeds: ex.Array
    """Directions to try first, (points, n + 2, n), ending in zeros. They become the best direction,
    followed by those of the corral."""
    controls: ex.Array
    """The answer: (points, blocks, m, lanes)."""
    iterations: Index


class Scratch(NamedTuple):
    """What one thread works in. Slots hold what belongs to each point of the corral."""

    corral: Corral
    faces: Faces
    counts: Index
    """The point in hand, and its corral's size, seeds tried and stalls, for a run to resume."""
    bracket: ex.Array
    """Its distance, and the lower bound on that."""
    control_blocks: ex.Array
    target_blocks: ex.Array
    sums: ex.Array
    slot_controls: ex.Array
    slot_targets: ex.Array
    slot_directions: ex.Array
    point: ex.Array
    direction: ex.Array
    best: ex.Array


def solve_jobs(U: Body, K: Body, jobs: Jobs, s: Scratch, max_iter: int, budget: int) -> None:
    """Fill in the controls, the seeds and the iterations, but pause after `budget` iterations."""
    for _ in range(budget):
        p = s.counts[POINT]
        if p == len(jobs.drift):
            break
        if jobs.iterations[p] == 0:
            _begin(K, jobs, p, s)
        jobs.iterations[p] += 1
        if _iterate(U, K, jobs, p, s) or jobs.iterations[p] >= max_iter:
            _store(jobs, p, s, s.counts[SIZE])
            s.counts[POINT] += 1


def _begin(K: Body, jobs: Jobs, p: int, s: Scratch) -> None:
    s.counts[SIZE], s.counts[SEED], s.counts[STALLS] = 0, 0, 0
    s.bracket[0], s.bracket[1] = np.inf, -np.inf
    _copy(jobs.seeds[p, 0], s.best)
    if len(K.limits):
        for i in range(len(s.best)):
            s.faces.low[i] = K.limits[0, i] / jobs.unit[p]
            s.faces.high[i] = K.limits[1, i] / jobs.unit[p]
    else:
        corral.clear(s.corral)


def _iterate(U: Body, K: Body, jobs: Jobs, p: int, s: Scratch) -> bool:
    """Try one direction, and say whether the search is over."""
    size, seed, seeds, unit = s.counts[SIZE], s.counts[SEED], jobs.seeds[p], jobs.unit[p]
    slot, exact = s.corral.slots[size], len(K.limits) > 0 or np.isfinite(K.far)
    v, distance = s.slot_directions[slot], s.bracket[0]
    seeding = seed < len(seeds) and (seed == 0 or _dot(seeds[seed], seeds[seed]) > 0.0)
    _copy(seeds[seed] if seeding else s.direction, v)
    s.counts[SEED] += seeding
    _extreme_state(U, jobs.tables[p % len(jobs.tables)], v, s, s.slot_controls[slot])
    bound, height = _new_point(K, jobs.drift[p], v, unit, size, s)
    if unit * bound > s.bracket[1] or not exact:
        s.bracket[1] = unit * bound
        _copy(v, s.best)
    wanted = max(jobs.accuracy[p], RELATIVE * (s.bracket[1] - jobs.level[p]))
    if distance - max(s.bracket[1], 0.0) <= wanted and (exact or not seeding):
        return True
    if (size and not unit * height < distance) or not _admitted(K, unit, size, s):
        return not seeding or s.counts[SIZE] == 0
    s.counts[STALLS] += not s.bracket[0] < distance
    return bool(s.bracket[0] <= jobs.enough[p] or s.counts[STALLS] > PATIENCE)


def _new_point(
    K: Body, drift: ex.Array, v: ex.Array, unit: float, size: int, s: Scratch
) -> tuple[float, float]:
    """Form it. Gives the bound that v proves, and the point's height along the latest direction."""
    slot = s.corral.slots[size]
    if len(K.limits):
        point = s.faces.points[slot]
        for i in range(len(v)):
            point[i] = (drift[i] + s.sums[i].sum() - K.center[i]) / unit
        height = faces.height(s.faces, s.corral, size, s.direction)
        return _dot(v, point) - faces.support(s.faces, v), height
    _extreme_target(K, v, unit, size, s)
    for i in range(len(v)):
        s.point[i] = (drift[i] + s.sums[i].sum() - s.slot_targets[slot, i]) / unit
    return _dot(v, s.point), _dot(s.direction, s.point)


def _admitted(K: Body, unit: float, size: int, s: Scratch) -> bool:
    """Add the new point to the corral, and bring the distance and the direction up to date."""
    c = s.corral
    grown = faces.admit(s.faces, c, size) if len(K.limits) else corral.admit(c, size, s.point)
    if grown > 0:
        s.counts[SIZE] = grown
        if len(K.limits):
            s.bracket[0] = unit * faces.distance(s.faces, s.direction)
        else:
            s.bracket[0] = unit * corral.nearest(c, grown, s.direction)
    return grown > 0


def _extreme_state(U: Body, table: ex.Array, v: ex.Array, s: Scratch, controls: ex.Array) -> None:
    """The controls that make ⟨v, Σ G_k·u_k⟩ least. That sum is left in `sums`, lane by lane."""
    z, slope = lanes.block(s.control_blocks[0]), lanes.block(s.control_blocks[1])
    work, sums, n = lanes.block(s.control_blocks[2]), lanes.block(s.sums), len(v)
    for i in range(n):
        sums[i] = lanes.full(z, 0.0)
    for block in range(len(table)):
        G, u = lanes.block(table[block]), lanes.block(controls[block])
        for j in range(len(z)):
            switching = lanes.full(z, 0.0)
            for i in range(n):
                switching = switching - v[i] * G[j * n + i]
            z[j] = switching
        shrink = 1.0 / np.maximum(shrinkage.norm_inf(z, work, v), shrinkage.TINY)
        for j in range(len(z)):
            z[j] = U.center[j] + U.far * (shrink * z[j])
        split(U.projection, z, lanes.full(z, 1.0), u, slope, work)
        for i in range(n):
            moved = sums[i]
            for j in range(len(z)):
                moved = moved + G[j * n + i] * u[j]
            sums[i] = moved


def _extreme_target(K: Body, v: ex.Array, unit: float, size: int, s: Scratch) -> None:
    """The point of the target that is farthest along v, in the free slot.

    An unbounded target has none, so the step is finite, and starts from the point in use.
    """
    found = s.slot_targets[s.corral.slots[size]]
    _copy(K.center, found)
    if K.far == 0.0:
        return
    z, point = lanes.block(s.target_blocks[0]), lanes.block(s.target_blocks[1])
    slope, work = lanes.block(s.target_blocks[2]), lanes.block(s.target_blocks[3])
    if size:
        _blend(s.corral, size, s.slot_targets, found)
    for i in range(len(v)):
        z[i] = lanes.full(z, found[i] + (K.far if np.isfinite(K.far) else unit) * v[i])
    split(K.projection, z, lanes.full(z, 1.0), point, slope, work)
    _copy(s.target_blocks[1, :, 0], found)


def _store(jobs: Jobs, p: int, s: Scratch, size: int) -> None:
    c, controls = s.corral, jobs.controls[p]
    controls[:] = 0.0 if size else np.nan
    jobs.seeds[p] = 0.0
    if s.bracket[1] > 0.0:
        _copy(s.best, jobs.seeds[p, 0])
    for k in range(size):
        share = c.weights[k] / corral.total(c, size)
        _copy(s.slot_directions[c.slots[k]], jobs.seeds[p, k + 1])
        for block in range(len(controls)):
            u, own = lanes.block(controls[block]), lanes.block(s.slot_controls[c.slots[k], block])
            for j in lanes.rows(u):
                u[j] = u[j] + share * own[j]


def _blend(c: Corral, size: int, rows: ex.Array, out: ex.Array) -> None:
    out[:] = 0.0
    whole = corral.total(c, size)
    for k in range(size):
        for i in range(len(out)):
            out[i] += c.weights[k] / whole * rows[c.slots[k], i]


def _copy(source: ex.Array, target: ex.Array) -> None:
    for i in range(len(target)):
        target[i] = source[i]


def _dot(a: ex.Array, b: ex.Array) -> float:
    found = 0.0
    for i in range(len(a)):
        found += a[i] * b[i]
    return found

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
from extremal_plugins.reach import corral
from extremal_plugins.reach.corral import Corral

RELATIVE = 0.02
"""A distance that is known to this share of its excess over `level` is known well enough."""
PATIENCE = 5
"""The iterations without progress that rounding is allowed."""


class Body(NamedTuple):
    """A convex set, whose extreme point along a unit vector v is proj(center + far·v)."""

    projection: Linked
    center: ex.Array
    far: float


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
    control_blocks: ex.Array
    target_blocks: ex.Array
    sums: ex.Array
    slot_controls: ex.Array
    slot_targets: ex.Array
    slot_directions: ex.Array
    point: ex.Array
    direction: ex.Array
    best: ex.Array


def solve_jobs(U: Body, K: Body, jobs: Jobs, s: Scratch, max_iter: int) -> None:
    """Fill in the controls, the seeds and the iterations."""
    for p in range(len(jobs.drift)):
        size = _search(U, K, jobs, p, s, max_iter)
        _store(jobs, p, s, size)


def _search(U: Body, K: Body, jobs: Jobs, p: int, s: Scratch, max_iter: int) -> int:
    c, seeds, unit = s.corral, jobs.seeds[p], jobs.unit[p]
    corral.clear(c)
    size, seed, stalls, distance, lower = 0, 0, 0, np.inf, -np.inf
    _copy(seeds[0], s.best)
    for iteration in range(max_iter):
        slot = c.slots[size]
        v = s.slot_directions[slot]
        seeding = seed < len(seeds) and (seed == 0 or _dot(seeds[seed], seeds[seed]) > 0.0)
        _copy(seeds[seed] if seeding else s.direction, v)
        seed += seeding
        _extreme_state(U, jobs.tables[p % len(jobs.tables)], v, s, s.slot_controls[slot])
        _extreme_target(K, v, unit, size, s)
        for i in range(len(v)):
            s.point[i] = (jobs.drift[p, i] + s.sums[i].sum() - s.slot_targets[slot, i]) / unit
        jobs.iterations[p] = iteration + 1
        if unit * _dot(v, s.point) > lower or not np.isfinite(K.far):
            lower = unit * _dot(v, s.point)
            _copy(v, s.best)
        wanted = max(jobs.accuracy[p], RELATIVE * (lower - jobs.level[p]))
        if distance - max(lower, 0.0) <= wanted and (np.isfinite(K.far) or not seeding):
            break
        improves = size == 0 or unit * _dot(s.direction, s.point) < distance
        grown = corral.admit(c, size, s.point) if improves else -1
        if grown > 0:
            size, before = grown, distance
            distance = unit * corral.nearest(c, size, s.direction)
            stalls += not distance < before
        if distance <= jobs.enough[p] or stalls > PATIENCE or (grown <= 0 and not seeding):
            break
    if not lower > 0.0:
        s.best[:] = 0.0
    return size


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

"""The compiled proximal bundle method for importance metrics.

It maximises φ(x) = min_i ⟨g_i, x⟩ + d_i over a unit set, where g_i and d_i are differences from the
piece in question. The cuts are pieces, found by one pass over all of them. The master problem is
solved in its dual, whose gradient at the weights α is the cuts' values at proj(center + tΣα_i g_i),
by Newton steps on the simplex. Each point gives a lower bound, and each α an upper one.
"""

import math
from typing import NamedTuple

import numpy as np

import extremal as ex
from extremal.kit.bundle import Indices
from extremal_plugins.bundle.geometry import Shape, differentiate, forget, project, support
from extremal_plugins.bundle.quadratic import Workspace, add, assign, dot, maximise, workspace

FRESH = 6
"""The most cuts that one pass adds."""

IDLE = 12
"""The most cuts without weight that stay in the bundle."""

STRIP = 512
"""The pieces whose values a pass holds in the first-level cache."""

FIRST_STEP, GROWTH, LONGEST, RESTART = 1.0, 5.0, 1e11, 1e2
"""t‖g‖ at the start, its factor after a full step, its limit, and where it resumes from there.

A long step crosses a nearly flat stretch but carries rounding, which the short ones then remove.
"""

SERIOUS = 0.1
"""The share of the predicted gain that moves the centre."""

INEXACT = 0.1
"""The master's duality gap, relative to the gain that it predicts."""

NEWTON_STEPS, SEARCH_STEPS, ROUNDS = 30, 40, 4


class Data(NamedTuple):
    """The rivals, with a coordinate in each row of `columns`, so that a pass is vectorised."""

    columns: ex.Array
    offsets: ex.Array
    low: float
    high: float
    tol: float
    max_iter: int


class Rows(NamedTuple):
    """A row for each metric. `points` holds a direction to start in, and then the witness."""

    slopes: ex.Array
    offsets: ex.Array
    own: Indices
    """The piece's place among the rivals, or −1."""
    sizes: ex.Array
    points: ex.Array
    bounds: ex.Array
    rivals: Indices
    weights: ex.Array
    iterations: Indices


class Bundle(NamedTuple):
    """Room for the cuts, of which the first few are in use, and for the vectors of a run."""

    members: Indices
    slopes: ex.Array
    factors: ex.Array
    offsets: ex.Array
    weights: ex.Array
    values: ex.Array
    change: ex.Array
    linear: ex.Array
    center: ex.Array
    z: ex.Array
    x: ex.Array
    ray: ex.Array
    trial: ex.Array
    strip: ex.Array
    found: Indices
    found_values: ex.Array


def room(rivals: int, n: int) -> tuple[Bundle, Workspace]:
    """What one thread works in."""
    k = min(rivals, 2 * n + 2 + IDLE + FRESH)
    cuts = np.zeros(k, np.intp), *np.zeros((2, k, n)), *np.zeros((5, k))
    scan = np.zeros(STRIP), np.zeros(FRESH, np.intp), np.zeros(FRESH)
    return Bundle._make([*cuts, *np.zeros((5, n)), *scan]), workspace(k, n)


def solve_rows(data: Data, rows: Rows, shape: Shape, b: Bundle, w: Workspace) -> None:
    """Fill in the witness and the weights of each row."""
    for row in range(len(rows.own)):
        forget(shape)
        project(shape, rows.points[row], b.x)
        _solve(data, rows, row, shape, b, w)


def _solve(data: Data, rows: Rows, row: int, shape: Shape, b: Bundle, w: Workspace) -> None:
    lower, upper, at_center, model = -math.inf, math.inf, -math.inf, math.inf
    size, rounds, t = 0, 0, 0.0
    for iteration in range(data.max_iter + 1):
        rows.iterations[row] = iteration
        value = _scan(data, rows, row, b)
        if value > lower:
            lower = rows.bounds[row, 0] = value
            assign(rows.points[row], 1.0, b.x)
        goal = data.tol * (rows.sizes[row] + abs(lower))
        if iteration and (iteration == data.max_iter or upper - lower <= goal or lower > data.high):
            return
        kept = _retire(size, b)
        size = _admit(data, rows, row, kept, model, b)
        if not iteration:
            b.weights[0] = 1.0
        steepness = _steepness(size, b)
        if not iteration or size == kept or value - at_center >= SERIOUS * (model - at_center):
            at_center, t = value, GROWTH * t if iteration else FIRST_STEP / steepness
            assign(b.center, 1.0, b.x)
        if t * steepness > LONGEST:
            t, rounds = RESTART / steepness, rounds + 1
        model = _master(size, t, at_center, goal / 8, shape, b, w)
        upper = rows.bounds[row, 1] = _record(rows, row, size, upper, shape, b)
        if rounds == ROUNDS or upper <= data.low:
            return


def _steepness(size: int, b: Bundle) -> float:
    """The mean length of the cuts with weight; a twin has none, and then any length will do."""
    total = 0.0
    for i in range(size):
        if b.weights[i] > 0:
            total += b.weights[i] * math.sqrt(dot(b.slopes[i], b.slopes[i]))
    return max(total, 1 / LONGEST)


def _scan(data: Data, rows: Rows, row: int, b: Bundle) -> float:
    """φ(x). The lowest few rivals at x are left in `found`, lowest first."""
    for r in range(FRESH):
        b.found[r], b.found_values[r] = -1, math.inf
    for start in range(0, len(data.offsets), STRIP):
        end = min(start + STRIP, len(data.offsets))
        strip = b.strip[: end - start]
        _evaluate(data, start, end, b.x, strip)
        bar = b.found_values[FRESH - 1]
        for i in range(len(strip)):
            if strip[i] < bar and start + i != rows.own[row]:
                r = FRESH - 1
                while r > 0 and b.found_values[r - 1] > strip[i]:
                    b.found[r], b.found_values[r] = b.found[r - 1], b.found_values[r - 1]
                    r -= 1
                b.found[r], b.found_values[r] = start + i, strip[i]
                bar = b.found_values[FRESH - 1]
    return float(b.found_values[0] - rows.offsets[row] - dot(rows.slopes[row], b.x))


def _evaluate(data: Data, start: int, end: int, x: ex.Array, strip: ex.Array) -> None:
    """Four coordinates at a time, which quarters the traffic to `strip`."""
    assign(strip, 1.0, data.offsets[start:end])
    whole, c = len(x) & ~3, data.columns
    for k in range(0, whole, 4):
        p, q, r, s = c[k][start:end], c[k + 1][start:end], c[k + 2][start:end], c[k + 3][start:end]
        xp, xq, xr, xs = x[k], x[k + 1], x[k + 2], x[k + 3]
        for i in range(len(strip)):
            strip[i] += (xp * p[i] + xq * q[i]) + (xr * r[i] + xs * s[i])
    for k in range(whole, len(x)):
        add(strip, x[k], c[k][start:end])


def _retire(size: int, b: Bundle) -> int:
    """Drop the idle cuts that lie highest at x, and return how many cuts are left."""
    idle = 0
    for i in range(size):
        idle += b.weights[i] == 0
    for _ in range(idle - IDLE):
        worst = -1
        for i in range(size):
            if b.weights[i] == 0 and (worst < 0 or b.values[i] > b.values[worst]):
                worst = i
        size -= 1
        assign(b.slopes[worst], 1.0, b.slopes[size])
        b.members[worst], b.offsets[worst] = b.members[size], b.offsets[size]
        b.weights[worst], b.values[worst] = b.weights[size], b.values[size]
    return size


def _admit(data: Data, rows: Rows, row: int, size: int, model: float, b: Bundle) -> int:
    """Add the rivals of the last pass that lie below the model, and return the new size."""
    own = rows.offsets[row] + dot(rows.slopes[row], b.x)
    for r in range(FRESH):
        rival = b.found[r]
        fresh = rival >= 0 and size < len(b.members) and b.found_values[r] - own < model
        for i in range(size):
            fresh = fresh and b.members[i] != rival
        if fresh:
            for k in range(len(b.x)):
                b.slopes[size, k] = data.columns[k, rival] - rows.slopes[row, k]
            b.members[size], b.offsets[size] = rival, data.offsets[rival] - rows.offsets[row]
            b.weights[size] = 0.0
            size += 1
    return size


def _combine(out: ex.Array, factor: float, weights: ex.Array, slopes: ex.Array, size: int) -> None:
    """out = factor·Σ weights_i slopes_i."""
    for k in range(len(out)):
        out[k] = 0.0
    for i in range(size):
        if weights[i] != 0:
            add(out, factor * weights[i], slopes[i])


def _record(rows: Rows, row: int, size: int, upper: float, shape: Shape, b: Bundle) -> float:
    """The upper bound so far. The weights that give it are stored."""
    _combine(b.trial, 1.0, b.weights, b.slopes, size)
    bound = support(shape, b.trial) + dot(b.weights[:size], b.offsets[:size])
    if not bound < upper:
        return upper
    place = 0
    for i in range(size):
        if b.weights[i] > 0:
            rows.rivals[row, place], rows.weights[row, place] = b.members[i], b.weights[i]
            place += 1
    for i in range(place, rows.weights.shape[1]):
        rows.weights[row, i] = 0.0
    return bound


def _master(
    size: int, t: float, at_center: float, goal: float, shape: Shape, b: Bundle, w: Workspace
) -> float:
    """Move the weights and x to the master's solution, and return the model's value there."""
    _combine(b.z, t, b.weights, b.slopes, size)
    add(b.z, 1.0, b.center)
    project(shape, b.z, b.x)
    model, stuck = math.inf, False
    for steps in range(NEWTON_STEPS + 1):
        model = math.inf
        for i in range(size):
            b.values[i] = dot(b.slopes[i], b.x) + b.offsets[i]
            model = min(model, b.values[i])
        gap = dot(b.weights[:size], b.values[:size]) - model
        if stuck or steps == NEWTON_STEPS or gap <= max(goal, INEXACT * (model - at_center)):
            break
        _newton(size, t, model, shape, b, w)
        stuck = not _search(size, t, model, shape, b)
    return model


def _newton(size: int, t: float, model: float, shape: Shape, b: Bundle, w: Workspace) -> None:
    """The change of weights that minimises the dual's quadratic model on the simplex."""
    for i in range(size):
        differentiate(shape, b.slopes[i], b.factors[i])
    _combine(b.trial, t, b.weights, b.factors, size)
    for i in range(size):
        b.linear[i] = model - b.values[i] + dot(b.factors[i], b.trial)
        b.change[i] = b.weights[i]
    maximise(b.factors[:size], b.linear[:size], t, b.change[:size], w)
    add(b.change[:size], -1.0, b.weights[:size])


def _search(size: int, t: float, model: float, shape: Shape, b: Bundle) -> bool:
    """Go along the change until the dual's slope has nearly vanished, by false position."""
    _combine(b.ray, 1.0, b.change, b.slopes, size)
    first = 0.0
    for i in range(size):
        first += b.change[i] * (b.values[i] - model)
    if not first < 0:
        return False
    base = first - dot(b.ray, b.x)
    low, high, at_low, at_high, length = 0.0, 1.0, first, 0.0, 1.0
    for attempt in range(SEARCH_STEPS):
        assign(b.trial, 1.0, b.z)
        add(b.trial, t * length, b.ray)
        project(shape, b.trial, b.x)
        slope = base + dot(b.ray, b.x)
        if attempt == SEARCH_STEPS - 1 or abs(slope) <= -0.2 * first or (slope < 0 and not attempt):
            break
        if slope < 0:
            low, at_low = length, slope
        else:
            high, at_high = length, slope
        share = at_low / (at_low - at_high)
        length = low + (high - low) * (0.5 if attempt % 2 else min(max(share, 0.01), 0.99))
    assign(b.z, 1.0, b.trial)
    for i in range(size):
        b.weights[i] = max(b.weights[i] + length * b.change[i], 0.0)
    return True

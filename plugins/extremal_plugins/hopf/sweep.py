"""Takes points through rounds of iterations, dropping each as it converges.

The rounds are the same for every point, so its answer does not depend on the rest of the batch,
on the threads, or on how the work is divided.
"""

import numpy as np

import extremal as ex
from extremal.kit import Index, Lanes, evaluate, lanes, split
from extremal_plugins.hopf import iteration
from extremal_plugins.hopf.iteration import ROUND, squared_distance
from extremal_plugins.hopf.state import BLOCKS, PRIMAL_DUAL, PUBLISHED, Batch, Blocks, Settings

CHUNK = 1 << 15
"""The coordinates in a chunk."""

PUBLISHED_TOLERANCE = 1e-8
"""The paper stops when ‖Δv‖², ‖Δd‖² and ‖d − v‖² are all at most this."""

EXTRAPOLATION_LIMIT = 300
"""Past this many iterations the plain method takes over, whose convergence is proven."""


def round_length(s: Settings, done: int) -> int:
    """The iterations in the round after `done`. Slow points are checked less often."""
    if done == 0 or s.method == PUBLISHED:
        return 1
    return min(ROUND * (1 + done // (8 * ROUND)), s.max_iter - done)


def chunk_size(n: int) -> int:
    """The points whose state stays in the cache from round to round: a whole number of blocks."""
    return max(CHUNK // n // lanes.WIDTH, 1) * lanes.WIDTH


def sweep(s: Settings, batch: Batch, active: Index, done: int, until: int, memory: ex.Array) -> int:
    """Iterate the points `active` from iteration `done` to `until`, a chunk at a time.

    The unfinished ones move to the front of `active`, and their number is returned.
    """
    n, kept = batch.x.shape[1], 0
    for first in range(0, len(active), chunk_size(n)):
        last = lanes.end(first, chunk_size(n), len(active))
        for k in range(_sweep_chunk(s, batch, active[first:last], done, until, _blocks(memory, n))):
            active[kept] = active[first + k]
            kept += 1
    return kept


def _sweep_chunk(s: Settings, batch: Batch, active: Index, done: int, until: int, b: Blocks) -> int:
    count = len(active)
    while count and done < until:
        length = round_length(s, done)
        for first in range(0, count, lanes.WIDTH):
            _round(s, batch, active[first : lanes.end(first, lanes.WIDTH, count)], b, done, length)
        done += length
        remaining = 0
        for k in range(count):
            point = active[k]
            batch.iterations[point] = done
            active[remaining] = point
            remaining += batch.error[point] > s.tol
        count = remaining
    return count


def sweep_in_numpy(s: Settings, batch: Batch, active: Index, done: int, until: int) -> int:
    """The same, with all the active points as one block."""
    count, n = len(active), batch.x.shape[1]
    while count and done < until:
        index, length = active[:count], round_length(s, done)
        with np.errstate(all="ignore"):
            _round(s, batch, index, _blocks(np.empty((BLOCKS, n, count)), n), done, length)
        done += length
        batch.iterations[index] = done
        remaining = index[batch.error[index] > s.tol]
        count = len(remaining)
        active[:count] = remaining
    return count


def _blocks(memory: ex.Array, n: int) -> Blocks:
    return Blocks(
        lanes.block(memory[0, :n]),
        lanes.block(memory[1, :n]),
        lanes.block(memory[2, :n]),
        lanes.block(memory[3, :n]),
        lanes.block(memory[4, :n]),
        lanes.block(memory[5, :n]),
        lanes.block(memory[6, :n]),
        lanes.block(memory[7, :n]),
        lanes.block(memory[8, :n]),
        lanes.block(memory[9, :n]),
        lanes.block(memory[10, :n]),
        lanes.block(memory[11, :n]),
    )


def _round(s: Settings, batch: Batch, index: Index, b: Blocks, done: int, length: int) -> None:
    lanes.gather(batch.x, index, b.x)
    lanes.prefetch(batch.x, index)
    t = lanes.take(batch.t, index)
    if done == 0 and s.direct:
        _direct_round(s, batch, index, b, t)
        return
    if done == 0:
        start = evaluate(s.J, b.x, False, b.copy, b.work)
        penalty = lanes.full(b.x, s.penalty) if s.penalty else iteration.first_penalty(s, b, start)
        lanes.put(start, index, batch.start)
    else:
        start, penalty = lanes.take(batch.start, index), lanes.take(batch.penalty, index)
        lanes.gather(batch.d, index, b.d)
        lanes.gather(batch.alpha, index, b.alpha)
        if s.method in (PUBLISHED, PRIMAL_DUAL):
            lanes.gather(batch.v, index, b.v)

    lanes.prefetch(batch.d, index)
    movement = lanes.full(b.x, 0.0)
    if s.method == PUBLISHED:
        movement = _published(s, b, t, penalty, done)
    elif done == 0:
        iteration.begin(s, b, t, penalty)
    else:
        iteration.remember(b)
        if s.method == PRIMAL_DUAL:
            iteration.primal_dual(s, b, t, penalty, length)
        else:
            iteration.bregman(s, b, t, penalty, length, s.accelerate and done < EXTRAPOLATION_LIMIT)
        if not s.penalty:
            penalty = iteration.adapted(b, t, penalty, done)

    lanes.prefetch(batch.alpha, index)
    value, gap, error = iteration.bracket(s, b, t, start)
    lanes.put(np.where((t == 0.0) & (error <= s.tol), start, value), index, batch.value)
    lanes.put(gap, index, batch.gap)
    lanes.put(np.where(movement > PUBLISHED_TOLERANCE, np.inf, error), index, batch.error)
    lanes.put(penalty, index, batch.penalty)
    lanes.scatter(b.d, index, batch.d)
    lanes.scatter(b.alpha, index, batch.alpha)
    if len(batch.v):
        lanes.scatter(b.v, index, batch.v)
    if len(batch.y):
        lanes.scatter(b.y, index, batch.y)


def _direct_round(s: Settings, batch: Batch, index: Index, b: Blocks, t: Lanes) -> None:
    """The first round for J = ½‖x‖², in one pass: x = d + tα, and the gap is ½‖x − tα − d‖²."""
    lanes.prefetch(batch.d, index)
    split(s.H, b.x, np.maximum(t, iteration.SHORTEST_STEP), b.d, b.alpha, b.work)
    lanes.prefetch(batch.alpha, index)
    start = value = gap = lanes.full(b.x, 0.0)
    for i in lanes.rows(b.x):
        y = b.x[i] - t * b.alpha[i]
        start = start + lanes.row_sum(b.x[i] * b.x[i])
        value = value + lanes.row_sum(b.d[i] * (y - 0.5 * b.d[i]))
        gap = gap + lanes.row_sum((y - b.d[i]) * (y - b.d[i]))
    start, gap = 0.5 * start, 0.5 * gap
    error = np.where(gap == 0.0, 0.0 * value, gap / (abs(value) + s.floor * start))
    lanes.put(start, index, batch.start)
    lanes.put(np.where(t == 0.0, start, value), index, batch.value)
    lanes.put(gap, index, batch.gap)
    lanes.put(error, index, batch.error)
    lanes.put(lanes.full(b.x, 1.0), index, batch.penalty)
    lanes.scatter(b.d, index, batch.d)
    lanes.scatter(b.alpha, index, batch.alpha)


def _published(s: Settings, b: Blocks, t: Lanes, penalty: Lanes, done: int) -> Lanes:
    """One iteration as printed, from v = d = x and b = 0. Returns what its stopping rule tests."""
    for i in lanes.rows(b.x):
        if done == 0:
            b.v[i] = b.d[i] = b.x[i]
            b.alpha[i] = lanes.full(b.x, 0.0)
        b.old_d[i], b.second[i] = b.d[i], b.v[i]
    iteration.bregman(s, b, t, penalty, 1, False)
    steps = np.maximum(squared_distance(b.v, b.second), squared_distance(b.d, b.old_d))
    return np.maximum(steps, squared_distance(b.d, b.v))

"""Verifies bounds on outputs, by SciPy's adaptive integrators and a quadrature that finds kinks.

With λ(s) = Φ(t, s)ᵀc, the largest value of ⟨c, x(t)⟩ is

    f(t) = σ_X(λ(0)) + ∫₀ᵗ σ_U(Bᵀλ) + ⟨w, λ⟩ ds.

It is found at irregular times, and again around the highest, and held against the envelope.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from extremal.basics import inputs
from extremal.convex.sets import MEMBERSHIP, Box, ConvexSet
from extremal.numerics import chebyshev
from extremal.numerics.linalg import EPSILON
from extremal.numerics.sampling import irregular
from extremal.problems.batch import SLACK
from extremal.problems.evidence import DOUBT, at_most, claims
from extremal.problems.reach.responses import Unresolved, Varying
from extremal.problems.reach.system import LinearSystem
from extremal.protocols import Array
from extremal.result import Evidence

if TYPE_CHECKING:
    from extremal.problems.reach.output_bounds import OutputBounds, OutputBoundsResult

SAMPLES, ZOOMS, ZOOMED = 256, 3, 9
"""The times at which f is found in a system that varies; how often, and at how many, again."""
STIFF = 3e4
"""Past this product of the fastest rate and the horizon, an implicit integrator is cheaper."""
MOST_STEPS = 200_000
SCALE = 1.8
"""The factor by which a stated scale may exceed the one found here, as both are sampled."""
AXES = 256


class Measured(NamedTuple):
    """For one output: f at some times, what its witness attains, its scale, and our own error."""

    times: Array
    highest: Array
    attained: float
    scale: float
    accuracy: float


def of_output_bounds(
    problem: OutputBounds, result: OutputBoundsResult, tol: float
) -> Iterator[Evidence]:
    """The witnesses are allowed and attain the values; the envelopes hold, and keep to the gaps."""
    _check_shapes(problem, result)
    yield from claims(result)
    for name, C, points in (
        ("start", problem.initial, result.x),
        ("input", problem.inputs, result.input),
    ):
        if points.size:
            excess = C.excess(points.reshape(-1, points.shape[-1]))
            yield at_most(f"excess of the {name} over its set", excess, 1.0, MEMBERSHIP)
    sound = _timely(problem, result) and np.isfinite(result.input).all()
    yield Evidence("times that are out of order, or outside the horizon", not sound, 0)
    try:
        with np.errstate(all="ignore"):
            found = list(_of_values(problem, result, tol)) if sound else []
    except Unresolved:
        found = [Evidence("flows that cannot be integrated", 1, 0)]
    yield from found


def _of_values(problem: OutputBounds, result: OutputBoundsResult, tol: float) -> Iterator[Evidence]:
    plant, accuracy = problem.plant, min(max(1e-6 * tol, 1e-13), 1e-9)
    route = _stepped if plant.dt or not problem.horizon else _swept if plant.varies else _integrated
    rows = list(route(problem, result, accuracy))
    attained, scale, doubt = np.array([row[2:] for row in rows]).T
    size, doubt = np.abs(attained) + 1e-3 * scale, doubt * scale
    above = []
    for row, envelope in zip(rows, result.envelope, strict=True):
        # A time on the border of two intervals belongs to both.
        for side in ("left", "right"):
            cell = np.searchsorted(result.times, row.times, side) - (not plant.dt)
            own = np.arange(len(envelope)) if plant.dt else np.clip(cell, 0, len(envelope) - 1)
            above.append(np.max(row.highest - envelope[own]))
    passed = np.reshape(above, (-1, 2)).max(axis=1) - doubt
    loose = result.envelope.max(axis=1) - result.value - result.gap
    error = np.abs(result.value - attained) - doubt
    yield at_most("relative error of the witness's value", error, size, DOUBT * tol)
    yield at_most("relative excess of an output over its envelope", passed, size, DOUBT * tol)
    yield at_most("relative excess of the envelope over value + gap", loose, size, DOUBT * tol)
    yield at_most("relative width of the stated gap", np.abs(result.gap), size, SLACK * tol)
    wrong = ~((result.scale <= SCALE * scale) & (scale <= SCALE**2 * result.scale))
    yield Evidence("outputs with a wrong scale", np.count_nonzero(wrong), 0)


class _Terms:
    """The integrand of f, and the sizes of the terms, for rows y = [B w]ᵀλ."""

    def __init__(self, problem: OutputBounds) -> None:
        self.inputs, self.m = problem.inputs, problem.plant.m
        self.starts = _extent(problem.initial, problem.plant.n)
        self.signals = np.append(_extent(problem.inputs, self.m), 1.0)

    def gain(self, y: Array) -> Array:
        return np.asarray(y[:, -1] + (self.inputs.support(y[:, :-1]) if self.m else 0.0))

    def size(self, y: Array) -> Array:
        return np.asarray(np.abs(y) @ self.signals)


def _extent(C: ConvexSet, n: int) -> Array:
    """The largest magnitude of each coordinate."""
    if isinstance(C, Box):
        return np.broadcast_to(np.maximum(np.abs(C.lower), np.abs(C.upper)), (n,))
    blocks = (np.eye(min(AXES, n - k), n, k) for k in range(0, n, AXES))
    return np.concatenate([[], *(np.maximum(C.support(e), C.support(-e)) for e in blocks)])


def _signals(result: OutputBoundsResult, row: int) -> Array:
    return np.pad(result.input[row], ((0, 0), (0, 1)), constant_values=1.0)


def _stepped(problem: OutputBounds, result: OutputBoundsResult, _: float) -> Iterator[Measured]:
    """Discrete time: the witness is simulated, and f comes from the responses to single inputs."""
    plant, terms, times = problem.plant, _Terms(problem), problem.instants()
    if plant.varies:
        steps = [np.split(each, [plant.n], axis=1) for each in plant.at(times)]
    else:
        steps = [cast(list[Array], plant.matrices())] * len(times)
    for row, c in enumerate(problem.outputs):
        x, signals = result.x[row], _signals(result, row)
        middles = times[1:] - (plant.dt or 0.0) / 2
        for (A, drive), t in zip(steps, middles[middles < result.time[row]], strict=False):
            x = A @ x + drive @ signals[np.searchsorted(result.input_times[row], t) - 1]
        found, free, pushes = [], np.eye(plant.n) if plant.varies else c, np.zeros((0, plant.n))
        gained = np.zeros(2)
        for A, drive in steps:
            if plant.varies:
                start, y = c @ free, (pushes @ c).reshape(-1, plant.m + 1)
                total = np.array([terms.gain(y).sum(), terms.size(y).sum()])
                free, pushes = A @ free, np.vstack([pushes @ A.T, drive.T])
            else:
                start, total, y = free, gained, (free @ drive)[None]
                free, gained = A.T @ free, gained + np.append(terms.gain(y), terms.size(y))
            own = problem.initial.support(start[None])[0], np.abs(start) @ terms.starts
            found.append(total + own)
        highest, sizes = np.transpose(found)
        yield Measured(times, highest, c @ x, sizes.max(), 100 * EPSILON * len(times))


def _swept(
    problem: OutputBounds, result: OutputBoundsResult, accuracy: float
) -> Iterator[Measured]:
    """A system that varies has a costate for each time."""
    plant, terms = problem.plant, _Terms(problem)
    A = plant.A if callable(plant.A) else inputs.dense(plant.A)
    system = LinearSystem(A, plant.B, None, problem.horizon, plant.w)
    flow = Varying(system, problem.horizon, accuracy)
    for row, c in enumerate(problem.outputs):
        ask, seen = np.union1d(problem.horizon * irregular(SAMPLES), result.time[row]), []
        starts, sizes, _ = flow.pull(terms.size, c[None], np.zeros(len(ask), np.intp), ask)
        scale = np.max(np.abs(starts) @ terms.starts + sizes)
        for _ in range(ZOOMS + 1):
            starts, gains, _ = flow.pull(terms.gain, c[None], np.zeros(len(ask), np.intp), ask)
            seen.append((ask, highest := problem.initial.support(starts) + gains))
            best = int(np.argmax(highest))
            ask = np.linspace(ask[max(best - 1, 0)], ask[min(best + 1, len(ask) - 1)], ZOOMED)
        x = result.x[row]
        if result.time[row]:
            x = flow.end(x, result.input_times[row], _signals(result, row))[0]
        times, highest = map(np.concatenate, zip(*seen, strict=True))
        yield Measured(times, highest, c @ x, scale, flow.accuracy)


def _integrated(
    problem: OutputBounds, result: OutputBoundsResult, accuracy: float
) -> Iterator[Measured]:
    """With constant coefficients, one costate in the time to go serves all times."""
    terms, drive = _Terms(problem), problem.plant.matrices()[1]
    for row, c in enumerate(problem.outputs):
        edges, fits, free, sizes, attained = [0.0], [], [], [], 0.0
        for end, nodes in _costate(problem, c, accuracy):
            start, time = edges[-1], result.time[row]
            if start <= time <= end:
                place = chebyshev.basis(np.array([2 * (time - start) / (end - start) - 1]))
                attained = (place @ chebyshev.FIT @ nodes @ result.x[row]).item()
            edges.append(end)
            fits.append(chebyshev.FIT @ (nodes @ drive))
            free.append(problem.initial.support(nodes))
            sizes.append(np.abs(nodes[-1]) @ terms.starts)
        curves, halves = np.array(fits), np.diff(edges) / 2
        gains, _ = chebyshev.integrals(terms.gain, curves, np.ones(len(curves)), accuracy)
        before = np.cumsum(gains * halves) - gains * halves
        # The middle nodes of every step, and all nodes of the steps that come near the top.
        top = np.max(free, axis=1) + before + np.maximum(gains * halves, 0.0)
        wanted = np.zeros((len(curves), chebyshev.TERMS), bool)
        wanted[:, 3 :: 1 if len(curves) < SAMPLES else 4] = True
        wanted[np.argsort(-top)[:ZOOMED]] = wanted[0] = wanted[-1] = True
        step, node = np.nonzero(wanted)
        partial, _ = chebyshev.integrals(terms.gain, curves[step], chebyshev.NODES[node], accuracy)
        times = np.array(edges)[step] + halves[step] * (chebyshev.NODES[node] + 1)
        highest = np.array(free)[step, node] + before[step] + halves[step] * partial
        pushed = terms.size(chebyshev.basis(chebyshev.NODES) @ curves) @ chebyshev.WEIGHTS
        scale = max(np.abs(c) @ terms.starts, np.max(sizes + np.cumsum(pushed * halves)))
        moments = _primitive(curves, np.array(edges), result.time[row] - result.input_times[row])
        attained -= np.sum(np.diff(moments, axis=0) * _signals(result, row))
        yield Measured(times, highest, attained, scale, 300 * accuracy)


def _costate(problem: OutputBounds, c: Array, accuracy: float) -> Iterator[tuple[float, Array]]:
    """The end of each step of λ̇ = Aᵀλ, and λ at its Chebyshev nodes."""
    from scipy.integrate import DOP853, Radau

    F, horizon = cast(Array, problem.plant.matrices()[0].T), problem.horizon
    magnitudes, sizes = abs(F), np.abs(c)
    rate = float(np.max(np.abs(F.diagonal())))
    # What each entry grows to within its own time of decay, from the nearest entries before it.
    lags = 1 / np.maximum(np.abs(F.diagonal()), 1 / horizon)
    while (grown := np.where(sizes > 0, sizes, lags * (magnitudes @ sizes)))[sizes == 0].any():
        sizes = np.where(sizes > 0, sizes, np.where(grown > 0, np.clip(grown, 1e-100, 1e100), 0))
    if rate * horizon > STIFF:  # Along a stiff chain those estimates fall far too fast.
        sizes = np.maximum(sizes, 1e-6 * np.abs(c).max())
    atol = 1e-3 * accuracy * np.clip(sizes, 1e-9 * np.abs(c).max() or 1.0, np.abs(c).max() or 1.0)
    solver: Radau | DOP853[np.float64]
    if rate * horizon > STIFF:
        solver = Radau(lambda t, y: F @ y, 0.0, c, horizon, rtol=30 * accuracy, atol=atol, jac=F)
    else:
        solver = DOP853(lambda t, y: F @ y, 0.0, c, horizon, rtol=accuracy, atol=atol)
    for _ in range(MOST_STEPS):
        start = solver.t
        if solver.step() is not None or not np.isfinite(solver.y).all():
            break
        nodes = start + (solver.t - start) * (chebyshev.NODES + 1) / 2
        yield solver.t, solver.dense_output()(nodes).T
        if solver.status == "finished":
            return
    raise Unresolved


def _primitive(curves: Array, edges: Array, times: Array) -> Array:
    """The integral from 0 to each time, of Chebyshev series between the edges."""
    halves = np.diff(edges) / 2
    primitives = chebyshev.PRIMITIVE @ curves * halves[:, None, None]
    wholes = primitives.sum(axis=1)
    step = np.clip(np.searchsorted(edges, times) - 1, 0, len(halves) - 1)
    basis = chebyshev.basis((times - edges[step]) / halves[step] - 1, chebyshev.TERMS + 1)
    parts = np.einsum("td,tdj->tj", basis, primitives[step])
    return np.asarray((np.cumsum(wholes, axis=0) - wholes)[step] + parts)


def _timely(problem: OutputBounds, result: OutputBoundsResult) -> bool:
    cuts, times = result.input_times, result.times
    ordered = (cuts[:, 0] == 0).all() and (np.diff(cuts) >= 0).all() and (np.diff(times) >= 0).all()
    if problem.plant.dt:
        within = np.array_equal(times, problem.instants()) and np.isin(cuts, times).all()
    else:
        within = times[0] == 0 and times[-1] == problem.horizon >= cuts.max()
    return bool(ordered and within and np.array_equal(cuts[:, -1], result.time))


def _check_shapes(problem: OutputBounds, result: OutputBoundsResult) -> None:
    plant, cells = problem.plant, np.shape(result.input_times)[-1] - 1
    inputs.shaped_as(result.times, (max(np.size(result.times), 1),), "the result's times")
    for name, shape in {
        **dict.fromkeys(("value", "gap", "time", "scale"), ()),
        "x": (plant.n,),
        "input_times": (cells + 1,),
        "input": (cells, plant.m),
        "envelope": (len(result.times) - (not plant.dt),),
    }.items():
        given = getattr(result, name)
        inputs.shaped_as(given, (len(problem.outputs), *shape), f"the result's {name}")

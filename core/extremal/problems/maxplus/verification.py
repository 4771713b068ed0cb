"""Verifies prunings and value functions. Sequences are replayed by SciPy's exponential."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from extremal.basics import inputs
from extremal.problems.batch import SLACK
from extremal.problems.bundle.pieces import Indices, blocks, read_indices
from extremal.problems.bundle.verification import undercut
from extremal.problems.evidence import DOUBT, at_most, claims
from extremal.problems.maxplus.value_function import System, ValueFunction
from extremal.protocols import Array
from extremal.result import Evidence, Status

if TYPE_CHECKING:
    from extremal.problems.maxplus.propagation import MaxPlus, MaxPlusResult, V
    from extremal.problems.maxplus.pruning import Pruning, PruningResult

CHALLENGERS = 512
"""How many sequences of modes are tried against a value function."""
ROUNDING = 1e-12
ESCAPED, HUGE = 1e6, 1e140
"""A flow blows up if its integration fails after growth by the first, or passes the second."""

Move: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]


def of_pruning(problem: Pruning, result: PruningResult, tol: float) -> Iterator[Evidence]:
    """No dropped piece undercuts its mixture of kept ones by more than its stated loss."""
    pieces, every = problem.pieces, np.arange(len(problem.pieces))
    inputs.shaped_as(result.losses, every.shape, "the result's losses")
    for name in ("weights", "rivals"):
        shape = len(pieces), result.rivals.shape[-1]
        inputs.shaped_as(getattr(result, name), shape, f"the result's {name}")
    kept = read_indices(result.x, "the result's pieces", len(pieces))
    dropped, losses, sizes = np.setdiff1d(every, kept), np.zeros(len(every)), pieces.sizes(every)
    weights = np.where(np.isin(result.rivals, kept), result.weights, 0.0)
    losses[dropped] = np.maximum(
        undercut(pieces, dropped, result.rivals[dropped], weights[dropped]), 0
    )
    yield from claims(result)
    if problem.keep is not None:
        yield Evidence("pieces kept", len(kept), problem.keep)
    if problem.keep is None or result.lossless:
        yield at_most("relative loss", losses, sizes, SLACK * tol)
    if not result.lossless and (result.losses <= result.tolerance / SLACK * sizes).all():
        yield Evidence("denials that the pruning is lossless", 1, 0)
    with np.errstate(invalid="ignore"):
        error = np.abs(result.losses - losses) + abs(result.value - result.losses.max())
    yield at_most("relative error in the stated losses", error, sizes, DOUBT * tol + 100 * ROUNDING)


def of_value_function(
    problem: MaxPlus[V], result: MaxPlusResult[V], tol: float
) -> Iterator[Evidence]:
    """Each piece is what its sequence leads to, and other sequences do no better.

    The second is tried on all sequences if they are few, and else on a fixed sample.
    """
    held, system = inputs.instance(result.x, ValueFunction, "the result's x"), problem.system
    strange = ((held.sequences < 0) | (held.sequences >= system.modes)).any()
    foreign = system.difference(held.system) is not None or bool(strange)
    yield Evidence("difference in the data", foreign, 0)
    if foreign:
        return
    moves = _moves(system.data())
    with np.errstate(all="ignore"):
        matrices, costs = _replay(system, moves, held.sequences)
        factors = _factors(system, matrices)
        pairs = (held.matrices * factors, matrices * factors), (held.costs, costs)
        errors = [at_most("", np.abs(a - b), np.abs(b).max(), tol).measured for a, b in pairs]
    yield Evidence("relative error against a replay", max(errors), max(tol, ROUNDING))
    if result.status is Status.UNBOUNDED:
        escapes = held.steps < problem.steps and _escapes(system, held)
        yield Evidence("signs that no flow blows up in the next step", not escapes, 0)
        return
    yield from claims(result)
    yield Evidence(
        "steps missing or in excess",
        abs(problem.steps - held.sequences.shape[1]) + abs(problem.steps - held.steps),
        0,
    )
    same = result.states is problem.states or np.array_equal(
        np.asarray(result.states), np.asarray(problem.states)
    )
    yield Evidence("differences in the states to tabulate", not same, 0)
    yield Evidence(
        "negative losses, or any where none is allowed",
        not ((held.losses >= 0).all() and (problem.keep or not held.losses.any())),
        0,
    )
    if problem.keep is not None:
        yield Evidence("pieces kept", len(held), problem.keep)
    value = float(np.mean(held(system.states() if problem.states is None else problem.states)))
    yield Evidence("error in the value", abs(result.value - value), tol * abs(value))
    loss, sequences = float(held.losses.sum()), _challengers(system.modes, held)
    if loss and not system.losses_add_up:
        # A later step may widen a loss, so only the last can be checked, on the pieces it dropped.
        loss, sequences = float(held.losses[-1]), _siblings(system.modes, held)
    with np.errstate(all="ignore"):
        matrices, costs = _replay(system, moves, sequences)
        factors = 1.0 if loss else _factors(system, matrices)
    gain, size = _gain(system, (held.matrices * factors, held.costs), matrices * factors, costs)
    name = "relative gain of another sequence, beyond the stated loss"
    yield at_most(name, gain - loss, size, max(tol, ROUNDING) * max(held.steps, 1))
    if "generators" in system.data() and problem.states is not None:
        yield from _of_bounds(problem.states, held, result.lower, (matrices, costs), tol)
    else:
        yield Evidence("lower bounds without targets", result.lower is not None, 0)


def _of_bounds(
    targets: Array,
    held: ValueFunction,
    lower: Array | None,
    rivals: tuple[Array, Array],
    tol: float,
) -> Iterator[Evidence]:
    """No sequence beats a target's lower bound, and that says no less than the losses do."""
    if lower is None:
        return
    inputs.shaped_as(lower, targets.shape[:1], "the result's lower")
    (gates, costs), penalty, values = rivals, float(held.system.data()["penalty"]), held(targets)
    least = [np.min(costs + penalty * np.sum(np.abs(gates - U) ** 2, axis=(1, 2))) for U in targets]
    size, limit = values + penalty, max(tol, ROUNDING)
    yield at_most("excess of a lower bound", lower - np.minimum(least, values), size, limit)
    known = np.maximum(values - held.losses.sum(), 0.0)
    yield at_most("shortfall of a lower bound", known - lower, size, limit)


def _factors(system: System, matrices: Array) -> Array | float:
    """What quadratic forms are multiplied by, in units in which every state counts alike."""
    if "Sigma" not in system.data():
        return 1.0
    roots = np.sqrt(np.abs(matrices).mean(axis=0).diagonal())
    roots = np.where(roots > 0, roots, roots.max() or 1.0)
    scaled = np.abs(matrices).max(axis=0) / roots / roots[:, None]
    roots = roots * np.maximum(scaled.max(axis=1) / 1e3, 1.0)  # If indefinite, by the products.
    return np.asarray(1 / roots / roots[:, None])


def _moves(data: Mapping[str, Array]) -> list[Move]:
    """For each mode, what a step does to matrices and their costs."""
    from scipy.linalg import expm

    step = float(data["step"])
    if "generators" not in data:
        return [
            _riccati(*each, step) for each in zip(data["A"], data["D"], data["Sigma"], strict=True)
        ]

    def pulse(H: Array, cost: float) -> Move:
        U = expm(-1j * step * H)
        return lambda gates, costs: (U @ gates, costs + step * cost)

    each = zip(data["generators"], data["costs"], strict=True)
    return [lambda *same: same, *(pulse(sign * H, cost) for H, cost in each for sign in (1, -1))]


def _riccati(A: Array, D: Array, Sigma: Array, step: float) -> Move:
    """P = YX⁻¹ along the linear flow of (X, Y), in parts that lose few digits.

    A very stiff flow is first composed with itself, as the scattering matrix of a longer part.
    """
    from scipy.linalg import expm, matrix_balance

    n, identity = len(A), np.eye(len(A))
    whole = np.block([[A, Sigma], [D, A.T]]) * (1 - np.eye(2 * n))
    scales = matrix_balance(whole, permute=False, separate=True)[1][0]
    d = np.sqrt(scales[:n] / scales[n:])
    both = d * d[:, None]
    A, D, Sigma = A * d / d[:, None], D * both, Sigma / both
    unit = math.sqrt((np.abs(D).max() or 1.0) / (np.abs(Sigma).max() or 1.0))
    generator = step * np.block([[-A, -Sigma * unit], [D / unit, A.T]])
    halvings = max(math.frexp(float(np.linalg.norm(generator, 1)) / 2)[1], 0)
    flow = expm(np.ldexp(generator, -halvings))
    ahead = np.linalg.inv(flow[:n, :n])
    back, gain = -ahead @ flow[:n, n:], flow[n:, :n] @ ahead
    for _ in range(halvings - 3):
        through = np.linalg.solve(identity - back @ gain, identity)
        back, gain = (
            back + ahead @ through @ back @ ahead.T,
            gain + ahead.T @ gain @ through @ ahead,
        )
        ahead = ahead @ through @ ahead

    def move(P: Array, costs: Array) -> tuple[Array, Array]:
        P = P * both / unit
        for _ in range(1 << min(halvings, 3)):
            P = gain + ahead.T @ P @ np.linalg.solve(identity - back @ P, ahead)
        return P * unit / both, costs

    return move


def _replay(system: System, moves: list[Move], sequences: Indices) -> tuple[Array, Array]:
    matrices = np.array([system.initial()] * len(sequences))
    costs = np.zeros(len(sequences))
    for column in sequences.T:
        for mode, move in enumerate(moves):
            rows = column == mode
            matrices[rows], costs[rows] = move(matrices[rows], costs[rows])
    return matrices, costs


def _escapes(system: System, held: ValueFunction) -> bool:
    """Whether an adaptive integration blows up, from a piece that the solver's flow says does."""
    from scipy.integrate import solve_ivp

    data, n = system.data(), held.matrices.shape[1]
    for mode in range(system.modes if "Sigma" in data else 0):
        A, D, Sigma = (data[name][mode] for name in ("A", "D", "Sigma"))
        for start in held.matrices[np.isinf(system.advance(mode, held.matrices, held.costs)[1])][
            :1
        ]:
            size = np.abs(start).max() + float(data["step"]) * np.abs(D).max()

            def rate(_: float, flat: Array, A: Array = A, D: Array = D, S: Array = Sigma) -> Array:
                P = flat.reshape(n, n)
                return np.ravel(A.T @ P + P @ A + D + P @ S @ P)

            with np.errstate(all="ignore"):
                path = solve_ivp(
                    rate, (0, float(data["step"])), start.ravel(), rtol=1e-8, atol=1e-10 * size
                )
            if not np.abs(path.y[:, -1]).max() < (HUGE if path.success else ESCAPED * size):
                return True
    return False


def _challengers(modes: int, held: ValueFunction) -> Indices:
    """All sequences; or constant ones, random ones, and kept ones with one mode changed."""
    steps, rng, half = held.sequences.shape[1], np.random.default_rng(0), CHALLENGERS // 2
    if modes ** min(steps, CHALLENGERS) <= CHALLENGERS:
        return np.array(list(itertools.product(range(modes), repeat=steps)), np.intp)
    changed = held.sequences[rng.integers(len(held), size=half)]
    changed[np.arange(half), rng.integers(steps, size=half)] = rng.integers(modes, size=half)
    constant = np.repeat(np.arange(modes)[:, None], steps, axis=1)
    return np.vstack([constant, changed, rng.integers(modes, size=(half, steps))])


def _siblings(modes: int, held: ValueFunction) -> Indices:
    """Kept sequences with every mode in the last step."""
    some = held.sequences[:: 1 + len(held) * modes // CHALLENGERS, :-1]
    return np.column_stack([np.repeat(some, modes, axis=0), np.tile(np.arange(modes), len(some))])


def _gain(
    system: System, held: tuple[Array, Array], matrices: Array, costs: Array
) -> tuple[Array, float]:
    """How far rival pieces undercut the function at their favourite states; and their size."""
    if not (np.isfinite(matrices).all() and np.isfinite(costs).all()):
        return np.array(np.inf), 1.0
    states = system.favourites(matrices)
    states = states.reshape(len(states), -1)

    def least(pieces: Array, offsets: Array) -> Array:
        slopes = system.slopes(pieces).reshape(len(pieces), -1).conj().T
        parts = (states[rows] @ slopes for rows in blocks(len(states), len(pieces)))
        return np.concatenate([np.min(part.real + offsets, axis=1) for part in parts])

    size = 2 * float(np.linalg.norm(system.slopes(matrices), axis=(1, 2)).max()) + costs.max()
    return least(*held) - least(matrices, costs), size

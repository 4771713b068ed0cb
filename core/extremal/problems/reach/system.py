"""The dynamics ẋ = A(t)x + B(t)u + E(t)d + w(t), stepped exactly for inputs constant on cells."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, TypeAlias, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from extremal.basics import inputs
from extremal.errors import InputError
from extremal.numerics.linalg import EPSILON
from extremal.numerics.sampling import irregular, variation
from extremal.problems.reach.flows import doubled, increments, magnus
from extremal.protocols import Array

Coefficient: TypeAlias = inputs.Matrix | Callable[[float], ArrayLike]

SAMPLED_TIMES = 65
"""The frequencies of a system that varies are found at this many times."""
SLOW_DECAY = 16.0
"""A uniform grid resolves modes that decay by at most this many e-folds over the horizon."""
BLOCK = 24
"""The cells of a simulation whose pushes are held at a time, to stay in the cache."""
NUMBERS = 1 << 17
"""The entries of the steps of a varying system that are found at a time."""
MOST_OCTAVES = 32
"""Beyond this, the last cells would be lost in the rounding of their times."""


class Run(NamedTuple):
    """Some cells, in each of which x ← transition·x + gain·(u, d).

    The matrices have a first axis for the rows of a batch, of length one if all are the same.
    """

    cells: int
    transition: Array
    gain: Array


@attrs.frozen(init=False, eq=False)
class LinearSystem:
    """Each of A, B and E is a matrix, or a function from the time to one.

    An affine term w is a last column of [A B E w], whose input is always 1.
    """

    coefficients: tuple[Array | Callable[[float], ArrayLike], ...]
    n: int
    m: int
    q: int
    names: tuple[str, ...]
    """Which of A, B, E and affine the coefficients are."""
    frequency: float = attrs.field(init=False)
    """The fastest oscillation, of the state or of a coefficient, in radians per unit of time."""
    variation: float = attrs.field(init=False)
    """The same for the coefficients alone."""
    octaves: int = attrs.field(init=False)
    """How often the cells of a grid halve towards its end, to resolve modes that decay fast."""

    def __init__(
        self, A: object, B: object, E: object, horizon: float, affine: object = None
    ) -> None:
        optional = {"E": E, "affine": affine}
        given = {"A": A, "B": B, **{k: v for k, v in optional.items() if v is not None}}
        first = {name: value(0.0) if callable(value) else value for name, value in given.items()}
        read = {"A": inputs.square(first.pop("A"), "A")}
        n = len(read["A"])
        for name, value in first.items():
            read[name] = read_affine(value, n) if name == "affine" else read_drive(value, name, n)
        if not read["B"].size:  # An input without effect spares every solver the empty case.
            given["B"] = read["B"] = inputs.frozen(np.zeros((n, 1)))
        if not read.get("E", read["B"]).size:
            raise InputError("E must have a column; without a disturbance, leave it out")
        kept: list[object] = [v if callable(v) else read[name] for name, v in given.items()]
        m, q = (read[name].shape[1] if name in read else 0 for name in "BE")
        self.__attrs_init__(cast(tuple[Array, ...], tuple(kept)), n, m, q, tuple(given))
        times = horizon * irregular(SAMPLED_TIMES) if self.varies else np.zeros(1)
        poles = np.linalg.eigvals(self.at(times)[..., : self.n])
        decay = 0.0 if self.varies else max(-poles.real.min() * horizon / SLOW_DECAY, 1.0)
        rate = variation(self.at, horizon) if self.varies else 0.0
        if rate == math.inf:
            raise InputError(
                "A, B or E varies too fast to be sampled over the horizon; "
                "shorten that, or smooth the function"
            )
        object.__setattr__(self, "variation", rate)
        object.__setattr__(self, "frequency", max(float(np.abs(poles.imag).max()), rate))
        object.__setattr__(self, "octaves", math.ceil(min(math.log2(decay or 1), MOST_OCTAVES)))

    @property
    def varies(self) -> bool:
        """Whether a coefficient is a function of time."""
        return any(map(callable, self.coefficients))

    @property
    def affine(self) -> bool:
        """Whether there is an affine term."""
        return "affine" in self.names

    def driving(self, signals: Array) -> Array:
        """(u, d) with the 1 that drives an affine term."""
        ones = np.ones((*signals.shape[:-1], 1))
        return np.concatenate([signals, ones], axis=-1) if self.affine else signals

    def at(self, times: Array) -> Array:
        """[A B E w] at each of an array of times."""
        unique, where = np.unique(times, return_inverse=True)
        parts = []
        columns = {"A": self.n, "B": self.m, "E": self.q, "affine": 1}
        for name, value in zip(self.names, self.coefficients, strict=True):
            shape = len(unique), self.n, columns[name]
            if callable(value):
                parts.append(sampled(value, name, unique, shape))
            else:
                parts.append(np.broadcast_to(value, shape))
        return np.concatenate(parts, axis=-1)[where.reshape(np.shape(times))]

    def fewest_cells(self, duration: float) -> int:
        """The power of two, from 32 on, that gives a cell at most one radian of any oscillation."""
        radians = min(self.frequency * duration, 1 / EPSILON)  # The product may overflow.
        return max(32, 1 << int(radians).bit_length())

    def nodes(self, cells: int) -> Array:
        """A grid on [0, 1] with cells 1/`cells` wide, and narrower towards the end if stiff."""
        return _grid(cells, self.octaves)

    def widths(self, cells: int) -> Array:
        """The widths of the cells between `nodes`."""
        return np.diff(self.nodes(cells))

    def runs(self, widths: Array, backwards: bool = False) -> Iterator[Run]:
        """The steps over cells of these widths from time 0, with a row of widths for each point."""
        widths, order = distinct(widths), slice(None, None, -1 if backwards else 1)
        if self.varies:
            starts = np.cumsum(widths, axis=1) - widths
            size = max(NUMBERS // (len(widths) * self.n * (self.n + self.m + self.q)), 1)
            for first in range(0, widths.shape[1], size)[order]:
                own = np.s_[:, first : first + size]
                steps = magnus(self.at, starts[own], widths[own], self.variation).swapaxes(0, 1)
                yield from (Run(1, s[..., : self.n], s[..., self.n :]) for s in steps[order])
            return
        rounding = 4 * EPSILON * widths.sum(axis=1, keepdims=True)
        changes = np.flatnonzero((np.abs(np.diff(widths)) > rounding).any(axis=0)) + 1
        generator, earlier, change = self.at(np.zeros(1)), np.full(1, np.nan), np.zeros(0)
        for first, last in list(pairwise([0, *changes, widths.shape[1]]))[order]:
            width = widths[:, first:last].mean(axis=1)[:, None, None]
            twice = (np.abs(width - 2 * earlier) <= 4 * EPSILON * width).all()  # As a grid widens.
            change, earlier = doubled(change) if twice else increments(generator * width), width
            step = change + np.eye(self.n, generator.shape[2])
            yield Run(last - first, step[..., : self.n], step[..., self.n :])

    def responses(self, widths: Array) -> tuple[Array, Array]:
        """Φ and G in x(T) = Φx + Σ G_k·(u_k, d_k, 1), where k counts back from the last cell.

        G has the shape (rows, cells, n, ·), with one row if all are the same.
        """
        rows, size = len(distinct(widths)), self.m + self.q + self.affine
        Phi, done = np.eye(self.n)[None], 0
        columns = np.empty((rows, widths.shape[1] * size, self.n))
        for count, transition, gain in self.runs(widths, backwards=True):
            own = columns[:, done * size : (done + count) * size]
            own[:, :size] = (Phi @ gain).mT
            power = _fill_orbit(own, size, transition.mT).mT  # Only a constant system repeats.
            whole = count > 1 and count.bit_count() == 1
            Phi = Phi @ (power @ power if whole else np.linalg.matrix_power(transition, count))
            done += count
        return Phi, columns.reshape(rows, -1, size, self.n).mT

    def drive(self, times: Array) -> Array:
        """B at each of an array of times, or once if it is constant."""
        B = self.coefficients[1]
        if not callable(B):
            return B
        unique, where = np.unique(times, return_inverse=True)
        return sampled(B, "B", unique, (len(unique), self.n, self.m))[where.reshape(times.shape)]

    def simulate(self, x: Array, widths: Array, signals: Array) -> Iterator[Array]:
        """The states after each cell, from the rows of x, for (u, d) of shape (rows, cells, ·)."""
        done, signals = 0, self.driving(signals)
        for count, transition, gain in self.runs(widths):
            # Points that share a step are the rows of one matrix, and others are a stack of rows.
            step, drive, x = transition.mT.copy(), gain.mT.copy(), x.reshape(len(gain), -1, self.n)
            for first in range(done, done + count, BLOCK):
                pushes = signals[:, first : min(first + BLOCK, done + count)] @ drive
                for push in pushes.swapaxes(0, 1).reshape(-1, *x.shape).copy():
                    x = x @ step + push
                    yield x.reshape(-1, self.n)
            done += count

    def costates(
        self, ends: Array, widths: Array, waits: NDArray[np.intp] | None = None
    ) -> tuple[Array, Array]:
        """λ̇ = −Aᵀλ backwards from `ends`, of shape (rows, r, n). Both answers run backwards too.

        They are λ at the nodes, (rows, cells + 1, r, n), and ∫[B E]ᵀλ dt over each cell. In a
        system that varies, each of the r vectors may wait for some cells before it starts.
        """
        rows, (r, n) = max(len(ends), len(distinct(widths))), ends.shape[1:]
        nodes = np.empty((rows, (widths.shape[1] + 1) * r, n))
        pushes = np.empty((rows, widths.shape[1] * r, self.m + self.q + self.affine))
        nodes[:, :r], done = ends, 0
        for count, transition, gain in self.runs(widths, backwards=True):
            own = nodes[:, done * r : (done + count + 1) * r]
            _fill_orbit(own, r, transition)
            np.matmul(own[:, :-r], gain, out=pushes[:, done * r : (done + count) * r])
            done += count
            if waits is not None:
                np.copyto(own[:, r:], ends, where=(waits >= done)[:, None])
        return nodes.reshape(rows, -1, r, n), pushes.reshape(rows, -1, r, pushes.shape[-1])


def distinct(widths: Array) -> Array:
    """The rows of widths, or the first if all are the same to the rounding of their times."""
    same = np.abs(widths - widths[0]).max(initial=0.0) <= 4 * EPSILON * widths[0].sum()
    return widths[:1] if same else widths


@lru_cache(maxsize=32)
def _grid(cells: int, octaves: int) -> Array:
    halvings = np.arange(octaves + 1)
    widths = np.repeat(0.5**halvings / cells, np.where(halvings == octaves, cells, cells // 2))
    return inputs.frozen(np.cumsum(np.append(0.0, widths)))


def _fill_orbit(orbit: Array, known: int, transition: Array) -> Array:
    """Continue the first `known` row vectors by doubling powers. Gives the last power."""
    while known < orbit.shape[1]:
        more = min(known, orbit.shape[1] - known)
        np.matmul(orbit[:, :more], transition, out=orbit[:, known : known + more])
        known += more
        if known < orbit.shape[1]:
            transition = transition @ transition
    return transition


def read_drive(value: object, name: str, n: int) -> Array:
    """B or E, which may have no columns."""
    if inputs.array(value, name).shape == (n, 0):
        return inputs.frozen(np.zeros((n, 0)))
    return inputs.per_state(value, name, n, 0)


def read_affine(value: object, n: int) -> Array:
    """The affine term as a column. A number stands for every state."""
    w = inputs.vector(value, "affine")
    return inputs.frozen(inputs.shaped(w if w.ndim else np.full(n, w), "affine", (n, 1)))


def sampled(
    function: Callable[[float], ArrayLike], name: str, times: Array, shape: tuple[int, int, int]
) -> Array:
    """A coefficient at each of some times, checked."""
    values = [_copied(function(time)) for time in times.tolist()]
    try:
        return inputs.shaped(values, name, shape)
    except InputError:
        named = zip(values, (f"{name}({time:g})" for time in times), strict=True)
        return np.array([inputs.shaped(value, label, shape[1:]) for value, label in named])


def _copied(value: ArrayLike) -> ArrayLike:
    """A function may fill and return one buffer. What is no array is left to be refused by name."""
    try:
        return np.array(inputs.dense(value))
    except ValueError:
        return value

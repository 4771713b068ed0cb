"""Controller structures, as maps from a vector of parameters to a static gain.

A controller with the matrices A, B, C and D acts as the gain K = [[A, B], [C, D]] on a plant that
has been given the controller's states.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import NDArray

from extremal.problems.feedback.systems import Controller
from extremal.protocols import Array

Indices = NDArray[np.intp]


@attrs.frozen(eq=False)
class FixedOrder:
    """Every entry of K is a parameter."""

    controls: int
    measurements: int
    order: int
    dt: float | None

    @property
    def places(self) -> dict[str, Indices]:
        """Where the entries of each named parameter lie in the vector."""
        k = self.order
        at = np.arange((k + self.controls) * (k + self.measurements)).reshape(k + self.controls, -1)
        return {"A": at[:k, :k], "B": at[:k, k:], "C": at[k:, :k], "D": at[k:, k:]}

    def gain(self, q: Array) -> Array:
        return q.reshape(self.order + self.controls, -1)

    def pullback(self, q: Array, G: Array) -> Array:
        """From gradients in K, which may be stacked, to those in q."""
        return G.reshape(*G.shape[:-2], -1)

    def typical(self, u: Array, y: Array, speed: float) -> tuple[Array, Array]:
        """A neutral q and a spread around it, for gains of size uᵢyⱼ and poles of this speed."""
        rate = -math.expm1(-speed * self.dt) if self.dt else speed
        inner = np.full(self.order, math.sqrt(rate))
        centre = np.zeros((self.order + len(u), self.order + len(y)))
        centre[: self.order, : self.order] = (bool(self.dt) - rate) * np.eye(self.order)
        return centre.ravel(), np.outer(np.append(inner, u), np.append(inner, y)).ravel()


@attrs.frozen(eq=False)
class Pid:
    """Kp + Ki/s + Kd·s/(τs + 1), where the vector holds Kp, Ki, Kd and log(τ + dt).

    In discrete time 1/s is dt/(z − 1), and the derivative has s = (z − 1)/(z·dt).
    """

    controls: int
    measurements: int
    dt: float | None
    integrated: Indices
    """The measurements that are integrated; or the controls, if `at_controls`."""
    at_controls: bool
    """Whether the integrators come after Ki. More of them than its rank could not be stabilised."""
    filtered: Indices

    @property
    def order(self) -> int:
        return len(self.integrated) + len(self.filtered)

    @property
    def places(self) -> dict[str, Indices]:
        return pid_places(self.controls, self.measurements)

    def gain(self, q: Array) -> Array:
        (Kp, Ki, Kd), N = q[:-1].reshape(3, self.controls, -1), np.exp(-q[-1])
        k, step = self.order, self.dt or 1.0
        first, second = np.arange(len(self.integrated)), np.arange(len(self.integrated), k)
        K = np.zeros((k + self.controls, k + self.measurements))
        if self.at_controls:
            K[first, k:], K[k + self.integrated, first] = step * Ki[self.integrated], 1.0
        else:
            K[first, k + self.integrated], K[k:, first] = step, Ki[:, self.integrated]
        K[first, first], K[second, second] = bool(self.dt), bool(self.dt) - step * N
        K[second, k + self.filtered] = step * N
        K[k:, second], K[k:, k:] = -N * Kd[:, self.filtered], Kp + N * Kd
        return K

    def pullback(self, q: Array, G: Array) -> Array:
        Kd, N = q[:-1].reshape(3, self.controls, -1)[2], np.exp(-q[-1])
        k, i, step = self.order, len(self.integrated), self.dt or 1.0
        second = np.arange(i, k)
        direct, integral, derivative = G[..., k:, k:], 0 * G[..., k:, k:], N * G[..., k:, k:]
        if self.at_controls:
            integral[..., self.integrated, :] = step * G[..., :i, k:]
        else:
            integral[..., self.integrated] = G[..., k:, :i]
        derivative[..., self.filtered] -= N * G[..., k:, i:k]
        lag = step * N * np.sum(G[..., second, second] - G[..., second, k + self.filtered], axis=-1)
        lag -= np.sum(derivative * Kd, axis=(-2, -1))
        parts = [part.reshape(*G.shape[:-2], -1) for part in (direct, integral, derivative)]
        return np.concatenate([*parts, np.asarray(lag)[..., None]], axis=-1)

    def typical(self, u: Array, y: Array, speed: float) -> tuple[Array, Array]:
        size = np.outer(u, y).ravel()
        centre = np.append(np.zeros(3 * len(size)), math.log(0.2 / speed + (self.dt or 0)))
        return centre, np.concatenate([size, size * speed / 3, size / speed / 3, [1.0]])


def pid_places(controls: int, measurements: int) -> dict[str, Indices]:
    """Where Kp, Ki, Kd and tau lie in the vector of a `Pid`."""
    at = np.arange(3 * controls * measurements).reshape(3, controls, measurements)
    return {"Kp": at[0], "Ki": at[1], "Kd": at[2], "tau": np.array(at.size)}


@attrs.frozen(eq=False)
class Ties:
    """Entries of the controller's D that follow from the others: D[rows, columns] = c + M·D."""

    rows: Indices
    columns: Indices
    c: Array
    M: Array


@attrs.frozen(eq=False)
class Structure:
    """A form with bounds. Solvers see the vector x of the parameters that are left to choose."""

    form: FixedOrder | Pid
    names: tuple[str, ...]
    low: Array
    high: Array
    """The bounds on all the named parameters. They are equal where one is fixed."""
    ties: Ties | None = None

    @cached_property
    def direct(self) -> Indices:
        """The places of the parameters that add to the controller's D, and to nothing else."""
        return self.form.places["Kp" if isinstance(self.form, Pid) else "D"]

    @cached_property
    def tied(self) -> Indices:
        """The places of those that the ties determine."""
        ties = self.ties
        return self.direct[ties.rows, ties.columns] if ties else np.zeros(0, np.intp)

    @cached_property
    def free(self) -> Indices:
        """The places of the entries of x."""
        return np.setdiff1d(np.flatnonzero(self.low < self.high), self.tied)

    @cached_property
    def lower(self) -> Array:
        """The bound below x."""
        return self._internal(self.low)[self.free]

    @cached_property
    def upper(self) -> Array:
        """The bound above x."""
        return self._internal(self.high)[self.free]

    def gain(self, x: Array) -> Array:
        """[[A, B], [C, D]]. It is NaN if a tied parameter leaves its bounds."""
        return self.form.gain(self._completed(x))

    def pullback(self, x: Array, G: Array) -> Array:
        """From gradients in the gain, which may be stacked, to those in x."""
        if ties := self.ties:
            G, k = G.copy(), self.form.order
            D = G[..., k:, k:]
            D += np.tensordot(D[..., ties.rows, ties.columns], ties.M, 1)
            D[..., ties.rows, ties.columns] = 0
        return self.form.pullback(self._completed(x), G)[..., self.free]

    def controller(self, x: Array) -> Controller:
        """The controller of these parameters."""
        q, k = self._completed(x), self.form.order
        K, values = self.form.gain(q) + 0.0, q.copy()
        if isinstance(self.form, Pid):
            lag = np.exp(q[-1]) - (self.form.dt or 0)
            values[-1] = np.clip(lag, self.low[-1], self.high[-1])
        named = {name: np.asarray(values[self.form.places[name]]) for name in self.names}
        return Controller(K[:k, :k], K[:k, k:], K[k:, :k], K[k:, k:], self.form.dt, named)

    def vector(self, parameters: Mapping[str, Array]) -> Array:
        """The x that is nearest to named parameters. Those that are left out count as zero."""
        values = np.zeros(len(self.low))
        for name, value in parameters.items():
            values[self.form.places[name]] = value
        return self.clip(self._internal(values)[self.free])

    def clip(self, x: Array) -> Array:
        """The nearest x within the bounds."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def typical(self, u: Array, y: Array, speed: float) -> tuple[Array, Array]:
        """A neutral x and a spread around it, for gains of size uᵢyⱼ and poles of this speed."""
        centre, spread = (part[self.free] for part in self.form.typical(u, y, speed))
        return self.clip(centre), np.minimum(spread, self.upper - self.lower)

    @cached_property
    def _fixed(self) -> Array:
        return np.where(self.low == self.high, self._internal(self.low), 0.0)

    def _internal(self, values: Array) -> Array:
        if not isinstance(self.form, Pid):
            return values
        with np.errstate(divide="ignore"):
            return np.append(values[:-1], np.log(values[-1] + (self.form.dt or 0)))

    def _completed(self, x: Array) -> Array:
        q = self._fixed.copy()
        q[self.free] = x
        if ties := self.ties:
            D = self.form.gain(q)[self.form.order :, self.form.order :]
            needed = ties.c + np.tensordot(ties.M, D) - D[ties.rows, ties.columns]
            within = (self.low[self.tied] <= needed) & (needed <= self.high[self.tied])
            q[self.tied] = np.where(within, needed, math.nan)
        return q

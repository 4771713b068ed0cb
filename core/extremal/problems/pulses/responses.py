"""The smooth functions f through which controls enter the Hamiltonian H₀ + Σ f_j(u_j)·H_j."""

from collections.abc import Callable, Sequence
from typing import Final, Literal, TypeAlias, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from extremal.basics import inputs
from extremal.errors import InputError, describe, unknown
from extremal.numerics.linalg import EPSILON, relative
from extremal.protocols import Array

Scalar: TypeAlias = Callable[[Array], ArrayLike] | Callable[[float], float]
Name: TypeAlias = Literal["linear", "square", "sin", "cos", "tanh"]
Shape: TypeAlias = Name | Scalar | tuple[Scalar, Scalar, Scalar] | None

MISMATCH = 1e-4
"""How far a given derivative may lie from differences of the function, relative to its size."""

_OFFSETS = np.arange(-4.0, 5.0)
_STENCILS = {
    1: np.array([3, -32, 168, -672, 0, 672, -168, 32, -3]) / 840,
    2: np.array([-9, 128, -1008, 8064, -14350, 8064, -1008, 128, -9]) / 5040,
}
_STEPS = 8.0 ** np.arange(4, -7, -1)

NAMED: Final[dict[str, tuple[Callable[[Array], ArrayLike], ...]]] = {
    "linear": (np.positive, np.ones_like, np.zeros_like),
    "square": (np.square, lambda u: 2 * u, lambda u: np.full_like(u, 2)),
    "sin": (np.sin, np.cos, lambda u: -np.sin(u)),
    "cos": (np.cos, lambda u: -np.sin(u), lambda u: -np.cos(u)),
    "tanh": (
        np.tanh,
        lambda u: 1 - np.tanh(u) ** 2,
        lambda u: 2 * np.tanh(u) * (np.tanh(u) ** 2 - 1),
    ),
}


@attrs.frozen
class Response:
    """One control's f: a name in `NAMED`, the function alone, or it and its two derivatives."""

    given: str | tuple[Scalar, ...]
    scale: float = 1.0
    """A size of u over which f changes noticeably."""

    def __call__(self, u: Array, order: int = 0) -> Array:
        """f, f′ or f″ at each entry of u, and NaN where it is not defined."""
        if self.given == "linear":
            return u + 0.0 if order == 0 else np.full(u.shape, 2.0 - order)
        functions = NAMED[self.given] if isinstance(self.given, str) else self.given
        with np.errstate(all="ignore"):
            if order < len(functions):
                return _apply(functions[order], u)
            return _differences(functions[0], u, order, self.scale)[0]

    def reaching(self, change: float) -> float:
        """About the least |u| that moves f by `change`, or by half of all that f can move."""
        if self.given == "linear":
            return change
        trials = change * 2.0 ** np.arange(-64, 64)
        values = self(np.stack([trials, -trials]))
        with np.errstate(all="ignore"):
            moved = np.abs(values - np.nan_to_num(self(np.zeros(1)), posinf=0, neginf=0))
        moved = np.where(np.isfinite(moved), moved, 0).max(axis=0)
        enough = moved >= min(change, moved.max() / 2)
        return float(trials[enough.argmax()]) if moved.any() else change

    def check(self, u: Array, name: str) -> None:
        """Refuse a function that is not finite at u, and derivatives that are not its own."""
        for order in range(3):
            values = self(u, order)
            if not np.isfinite(values).all():
                place = u[np.isfinite(values).argmin()]
                raise InputError(f"{name} must be smooth at the guess; it is not at {place:g}")
            if isinstance(self.given, tuple) and 0 < order < len(self.given):
                with np.errstate(all="ignore"):
                    expected, error_bound = _differences(self.given[0], u, order, self.scale)
                k = np.abs(values - expected).argmax()
                if abs(values[k] - expected[k]) > MISMATCH * abs(expected).max() + 10 * error_bound:
                    raise InputError(
                        f"{name} has a wrong derivative of order {order}: at {u[k]:g} it gives "
                        f"{values[k]:.6g}, and differences of the function give {expected[k]:.6g}"
                    )


def responses(value: object, controls: int) -> tuple[Response, ...]:
    """A response for each control, from a list of them or from one for all.

    A tuple of three functions is one response with its derivatives.
    """
    if not isinstance(value, list | tuple) or (isinstance(value, tuple) and _is_triple(value)):
        return (_response(value, "response"),) * controls
    if len(value) != controls:
        raise InputError(f"response lists {len(value)} entries for {controls} controls")
    return tuple(_response(entry, f"response[{j}]") for j, entry in enumerate(value))


def _is_triple(value: Sequence[object]) -> bool:
    return len(value) == 3 and all(map(callable, value))


def _response(value: object, name: str) -> Response:
    if value is None or isinstance(value, str):
        if value not in (None, *NAMED):
            raise unknown(name, value, NAMED)
        return Response(value or "linear")
    if isinstance(value, list | tuple) and _is_triple(value):
        return Response(tuple(value))
    return Response((cast(Scalar, inputs.function(value, name)),))


def _apply(function: Scalar, u: Array) -> Array:
    """A function of arrays, or else one of numbers, at each entry."""
    try:
        try:
            values = np.asarray(cast(Callable[[Array], ArrayLike], function)(u.flatten()))
        except (TypeError, ValueError, ArithmeticError):
            values = np.array([_at(cast(Callable[[float], float], function), x) for x in u.flat])
        return np.broadcast_to(values, u.size).astype(float, casting="same_kind").reshape(u.shape)
    except (TypeError, ValueError) as error:
        raise InputError(f"response must map a number to a number; {describe(error)}") from error


def _at(function: Callable[[float], float], x: float) -> float:
    try:
        return function(x)
    except (ValueError, ArithmeticError):
        return np.nan


def _differences(function: Scalar, u: Array, order: int, scale: float) -> tuple[Array, float]:
    """A derivative by central differences of eighth order, and an estimate of its error.

    Of many steps, it takes the one that agrees best with the next shorter one.
    """
    steps = _STEPS * max(np.abs(u).max(), scale)
    values = _apply(function, u[:, None] + steps[:, None, None] * _OFFSETS)
    estimates = values @ _STENCILS[order] / steps[:, None] ** order
    rounding = 8 * EPSILON * np.abs(values).max(axis=(1, 2)) / steps**order
    errors = np.abs(np.diff(estimates, axis=0)).max(axis=1) + rounding[:-1]
    doubt = relative(errors, np.abs(estimates[:-1]).max(axis=1) + errors)
    best = np.where(np.isfinite(doubt), doubt, np.inf).argmin()
    return estimates[best], float(errors[best])

"""The arguments of `LQR`, from the forms that people give them in."""

import numpy as np
from numpy.typing import NDArray

from extremal.basics import inputs, models
from extremal.errors import InputError
from extremal.numerics.linalg import EPSILON
from extremal.protocols import Array

ROUNDING = 1e-10
"""A negative eigenvalue this small, relative to the diagonal, is put down to rounding."""


def unpack(system: object, C: object, dt: object) -> tuple[object, object, object, object]:
    """A, B, C and dt of a state-space object. A `C` that is given replaces the object's."""
    if not all(hasattr(system, name) for name in "ABCD"):
        raise InputError(
            f"A must be a matrix or a state-space model; it is a {type(system).__name__}, "
            "whose states Q cannot refer to"
        )
    (A, B), own_dt = models.dynamics(system), models.sampling(system)
    own_C, D = (np.atleast_2d(inputs.array(getattr(system, name), name)) for name in "CD")
    if D.any() and (C is None or _passes_on(inputs.array(C, "C"), own_C, D)):
        raise InputError(
            "the model's D must be zero in the outputs that are fed back, since u = −Ky would "
            "depend on itself; to measure Cx alone, pass the matrices A, B and C"
        )
    if dt is None or (dt is True and own_dt):
        dt = own_dt
    elif own_dt is not None and period(dt) != period(own_dt) and not (own_dt is True and dt):
        raise InputError(f"dt is {dt}, but the model's is {own_dt}")
    elif own_dt is None and period(dt) and type(system).__module__.startswith("scipy"):
        raise InputError(f"dt is {dt}, but the model is in continuous time")
    return A, B, own_C if C is None else C, dt


def _passes_on(C: Array, own_C: Array, D: Array) -> bool:
    """Whether C names outputs of the model, or multiples of them, and one has feedthrough."""
    rows = np.atleast_2d(C)
    if rows.shape[1:] != own_C.shape[1:] or len(D) != len(own_C):
        return False
    lengths = np.outer(np.linalg.norm(rows, axis=1), np.linalg.norm(own_C, axis=1))
    same = np.abs(rows @ own_C.T) > (1 - ROUNDING) * lengths
    if rows.shape == own_C.shape and np.allclose(rows, own_C, rtol=ROUNDING, atol=0):
        return True
    whole_state = rows.shape[0] == rows.shape[1] and np.array_equal(rows, np.eye(len(rows)))
    return not whole_state and bool(same[:, D.any(axis=1)].any())


def period(dt: object) -> float | None:
    """None for continuous time, which 0 also means. True is a period of 1."""
    if dt is None or isinstance(dt, bool | np.bool_):
        return 1.0 if dt else None
    return inputs.number(dt, "dt", low=0) or None


def weight(value: object, name: str, size: int) -> Array:
    """A symmetric matrix of this size. A number stands for that multiple of the identity."""
    if value is None:
        raise InputError(f"{name} must be given")
    values = inputs.array(value, name)
    if not values.ndim:
        return inputs.frozen(values * np.eye(size))
    values = inputs.symmetric(values, name)
    inputs.shaped_as(values, (size, size), name)
    return values


def is_definite(W: Array, shift: float | None = None) -> bool:
    """Whether W stays positive definite when its diagonal changes by the relative `shift`.

    By default that is rounding's worth downwards. The units of the variables do not matter.
    """
    shift = -4 * len(W) * EPSILON if shift is None else shift
    diagonal = np.diag(W)
    if not diagonal.min() > 0 or np.count_nonzero(W) == len(W):
        return bool(diagonal.min() > 0)
    try:
        np.linalg.cholesky(W + np.diag(shift * diagonal))
    except np.linalg.LinAlgError:
        return False
    return True


def check_definite(W: Array, name: str, *, strictly: bool) -> None:
    """Refuse a weight that is indefinite, or with `strictly`, singular."""
    floor = len(W) * EPSILON * (np.abs(W).max() or 1.0)
    if is_definite(W) if strictly else is_definite(W + floor * np.eye(len(W)), ROUNDING):
        return
    lowest = np.linalg.eigvalsh(W)[0]
    raise InputError(
        f"{name} must be positive {'definite' if strictly else 'semidefinite'}; its smallest "
        f"eigenvalue is {lowest:.3g}{', which is zero to rounding' if lowest > 0 else ''}"
    )


def read_pattern(value: object, shape: tuple[int, int]) -> NDArray[np.bool_]:
    """True where the gain may differ from zero."""
    values = inputs.shaped(value, "pattern", shape)
    if (bad := (values != 0) & (values != 1)).any():
        raise InputError(f"pattern must hold 0 and 1 only; {inputs.first('pattern', values, bad)}")
    pattern: NDArray[np.bool_] = values == 1
    pattern.flags.writeable = False
    return pattern


def zero_or_shaped(value: object, name: str, shape: tuple[int, ...]) -> Array:
    """A read-only matrix of this shape, for which the number 0 may stand."""
    values = inputs.array(value, name)
    is_zero = not values.ndim and not values
    return inputs.frozen(np.zeros(shape) if is_zero else inputs.shaped(values, name, shape))


def read_gain(value: object, name: str, pattern: NDArray[np.bool_]) -> Array:
    """A read-only gain that keeps to the pattern."""
    K = zero_or_shaped(value, name, pattern.shape)
    if (bad := (K != 0) & ~pattern).any():
        raise InputError(f"{name} must be zero outside the pattern; {inputs.first(name, K, bad)}")
    return K

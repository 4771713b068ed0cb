"""The arguments of `LQR`, from the forms that people give them in."""

import numpy as np
from numpy.typing import NDArray

from extremal.basics import inputs, models
from extremal.errors import InputError
from extremal.numerics.linalg import EPSILON
from extremal.protocols import Array

ROUNDING = 1e-10
"""A negative eigenvalue this small, relative to the diagonal, is put down to rounding."""

SINGLE = 8 * float(np.finfo(np.float32).eps)
"""The same for a weight that was formed in single precision, and for its asymmetry."""


def unpack(system: object, C: object, D: object, dt: object) -> tuple[object, ...]:
    """A, B, C, D and dt of a state-space object. A `C` or `D` that is given replaces its own."""
    if not all(hasattr(system, name) for name in "ABCD"):
        raise InputError(
            f"A must be a matrix or a state-space model; it is a {type(system).__name__}, "
            "whose states Q cannot refer to"
        )
    (A, B), own_dt = models.dynamics(system), models.sampling(system)
    own_C, own_D = (np.atleast_2d(inputs.array(getattr(system, name), name)) for name in "CD")
    if D is None and own_D.any():
        D = own_D if C is None else _feedthrough(inputs.array(C, "C"), own_C, own_D)
    if dt is None or (dt is True and own_dt):
        dt = own_dt
    elif own_dt is not None and period(dt) != period(own_dt) and not (own_dt is True and dt):
        raise InputError(f"dt is {dt}, but the model's is {own_dt}")
    elif own_dt is None and period(dt) and type(system).__module__.startswith("scipy"):
        raise InputError(f"dt is {dt}, but the model is in continuous time")
    return A, B, own_C if C is None else C, D, dt


def _feedthrough(C: Array, own_C: Array, D: Array) -> Array | None:
    """D for the rows of C that name outputs of the model, or multiples. The others read states."""
    rows = np.atleast_2d(C)
    if rows.shape[1:] != own_C.shape[1:] or len(D) != len(own_C):
        return None
    if rows.shape == own_C.shape and np.allclose(rows, own_C, rtol=ROUNDING, atol=0):
        return D
    if np.array_equal(rows, np.eye(len(rows))):
        return None
    found, lengths = np.zeros((len(rows), D.shape[1])), np.linalg.norm(own_C, axis=1)
    for k, row in enumerate(rows):
        same = np.abs(own_C @ row) > (1 - ROUNDING) * lengths * np.linalg.norm(row)
        options = (own_C[same] @ row / lengths[same] ** 2)[:, None] * D[same]
        if not np.allclose(options, options[:1], rtol=ROUNDING, atol=0):
            raise InputError(f"D must be given, since C[{k}] names outputs whose D differ")
        found[k] = options[0] if len(options) else 0
    return found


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
    if values.shape == (size, size) and (values == values.T).all():
        return inputs.frozen(_within_single(values) if size > 1 and _is_single(value) else values)
    if values.shape == (size, size) and (values == values.astype(np.float32)).all():
        values = _within_single(values)
    values = inputs.symmetric(values, name)
    inputs.shaped_as(values, (size, size), name)
    return values


def _is_single(value: object) -> bool:
    return getattr(value, "dtype", None) == np.float32


def _within_single(W: Array) -> Array:
    """W without the asymmetry and the negative eigenvalues that single precision explains."""
    roots, slack = np.sqrt(np.abs(W.diagonal())), SINGLE * np.sqrt(len(W))
    if np.abs(W - W.T).max() > slack * np.abs(W).max():
        return W
    W = (W + W.T) / 2
    if is_definite(W):
        return W
    both = np.outer(roots, roots)
    values, vectors = np.linalg.eigh(W / np.where(both > 0, both, 1.0))
    if not -slack * values[-1] <= values[0] < -ROUNDING:
        return W
    root = roots[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    return np.asarray(root @ root.T)


def is_definite(W: Array, shift: float | None = None) -> bool:
    """Whether W stays positive definite when its diagonal changes by the relative `shift`.

    By default that is rounding's worth downwards. The units of the variables do not matter.
    """
    from scipy.linalg import lapack

    least = float(W.diagonal().min())
    if not least > 0 or np.count_nonzero(W) == len(W):
        return least > 0
    shifted = W.copy()
    shifted.flat[:: len(W) + 1] *= 1 + (-4 * len(W) * EPSILON if shift is None else shift)
    factor, failed = lapack.dpotrf(shifted.T, overwrite_a=True)
    return not failed and bool(np.isfinite(factor[-1, -1]))


def check_definite(W: Array, name: str, *, strictly: bool) -> None:
    """Refuse a weight that is indefinite, or with `strictly`, singular."""
    if is_definite(W):
        return
    floor = len(W) * EPSILON * (np.abs(W).max() or 1.0)
    if not strictly and is_definite(W + floor * np.eye(len(W)), ROUNDING):
        return
    lowest = np.linalg.eigvalsh(W)[0]
    raise InputError(
        f"{name} must be positive {'definite' if strictly else 'semidefinite'}; its smallest "
        f"eigenvalue is {lowest:.3g}{', which is zero to rounding' if lowest > 0 else ''}"
    )


def read_pattern(value: object, shape: tuple[int, int]) -> NDArray[np.bool_]:
    """True where the gain may differ from zero, which for None is everywhere."""
    pattern = np.ones(shape, dtype=bool)
    if value is not None:
        values = inputs.shaped(value, "pattern", shape)
        if (bad := (values != 0) & (values != 1)).any():
            where = inputs.first("pattern", values, bad)
            raise InputError(f"pattern must hold 0 and 1 only; {where}")
        pattern &= values == 1
    pattern.flags.writeable = False
    return pattern


def zero_or_shaped(value: object, name: str, shape: tuple[int, ...]) -> Array:
    """A read-only matrix of this shape, for which the number 0 or None may stand."""
    if value is None:
        return inputs.frozen(np.zeros(shape))
    values = inputs.array(value, name)
    is_zero = not values.ndim and not values
    return inputs.frozen(np.zeros(shape) if is_zero else inputs.shaped(values, name, shape))


def read_gain(value: object, name: str, pattern: NDArray[np.bool_]) -> Array:
    """A read-only gain that keeps to the pattern."""
    K = zero_or_shaped(value, name, pattern.shape)
    if (bad := (K != 0) & ~pattern).any():
        raise InputError(f"{name} must be zero outside the pattern; {inputs.first(name, K, bad)}")
    return K

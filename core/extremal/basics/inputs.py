"""Validation for problems and options. Each function returns clean data or raises `InputError`."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from extremal.basics import Array
from extremal.errors import InputError

if TYPE_CHECKING:
    from attrs import Attribute

T = TypeVar("T")

SYMMETRY = 1e-10
"""The asymmetry, relative to the largest entry, that is put down to rounding."""


class StateSpace(Protocol):
    """A model of python-control or SciPy."""

    @property
    def A(self) -> object: ...

    @property
    def B(self) -> object: ...


class SparseMatrix(Protocol):
    """A sparse array or matrix of SciPy."""

    def toarray(self) -> object: ...


class QuantumObject(Protocol):
    """An operator or a state of QuTiP."""

    def full(self) -> object: ...


Matrix: TypeAlias = ArrayLike | SparseMatrix
Operator: TypeAlias = Matrix | QuantumObject


def array(value: object, name: str, *, infinite: bool = False, complex_ok: bool = False) -> Array:
    """A private copy in double precision, without NaN. Sparse matrices become dense."""
    # The usual argument, at a third of the cost. A finite sum of squares has finite terms.
    if type(value) is np.ndarray and value.dtype == float and math.isfinite(np.vdot(value, value)):
        return np.array(value, order="C")
    if np.ma.isMaskedArray(value) and np.any(getattr(value, "mask", False)):
        raise InputError(f"{name} has masked entries; fill or remove them")
    try:
        raw = dense(value)
        if raw.dtype == object and all(isinstance(entry, numbers.Number) for entry in raw.flat):
            raw = raw.astype(complex)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be an array of numbers with rows of one length") from None
    if raw.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers; it is {value!r:.60}")
    if raw.dtype.kind == "c" and not complex_ok:
        if raw.imag.any():
            raise InputError(f"{name} must be real; it has complex entries")
        raw = raw.real
    clean: Array = np.array(raw, dtype=complex if raw.dtype.kind == "c" else float, order="C")
    if not np.isfinite(clean).all():
        bad = np.isnan(clean) if infinite else ~np.isfinite(clean)
        if bad.any():
            rule = "must not be NaN" if infinite else "must be finite"
            raise InputError(f"{name} {rule}; {first(name, clean, bad)}")
    return clean


def dense(value: object) -> Array:
    """Any array or sparse matrix as an array, without a check or a copy."""
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value)


def operators(value: object, name: str, *, complex_ok: bool = False) -> Array:
    """The same, from any nesting of lists that may hold sparse matrices and QuTiP objects."""
    return array(_unwrapped(value, name), name, complex_ok=complex_ok)


def _unwrapped(value: object, name: str) -> object:
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    if isinstance(value, list | tuple | Iterator):
        return [_unwrapped(item, name) for item in value]
    if hasattr(value, "full"):
        if getattr(value, "issuper", False):
            raise InputError(f"{name} must not be a superoperator; pass operators as collapse")
        return value.full().conj() if getattr(value, "isbra", False) else value.full()
    return value.toarray() if hasattr(value, "toarray") else value


class _Composite(Protocol):
    dims: list[list[int]]


def quantum_objects(value: object) -> Iterator[_Composite]:
    """QuTiP's objects in any nesting of lists."""
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object):
        for item in value:
            yield from quantum_objects(item)
    elif hasattr(value, "dims") and hasattr(value, "full"):
        yield value


def same_subsystems(**given: object) -> None:
    """Refuse QuTiP objects of one size that split it differently, such as 2⊗3 and 3⊗2."""
    seen: dict[int, tuple[str, list[int]]] = {}
    for name, value in given.items():
        for side in (side for each in quantum_objects(value) for side in each.dims):
            sizes = [size for size in side if isinstance(size, int) and size > 1]
            first, known = (
                seen.setdefault(math.prod(sizes), (name, sizes)) if sizes[1:] else ("", sizes)
            )
            if sizes != known:
                raise InputError(f"{name} must have the dims of {first}, {known}; it has {sizes}")


def first(name: str, values: Array, bad: np.typing.NDArray[np.bool_]) -> str:
    """Words for the first bad entry, such as "times[3] is -1"."""
    index = np.unravel_index(np.argmax(bad), bad.shape)
    place = f"{name}[{', '.join(map(str, index))}]" if index else "it"
    return f"{place} is {values[index]:g}".replace(" is nan", " is NaN")


def frozen(values: Array) -> Array:
    """The same array, made read-only."""
    values.flags.writeable = False
    return values


def shaped(value: object, name: str, shape: tuple[int, ...], *, complex_ok: bool = False) -> Array:
    """An array of exactly this shape. Axes of length one may be left out or added."""
    values = array(value, name, complex_ok=complex_ok)
    if values.squeeze().shape != tuple(length for length in shape if length != 1):
        raise InputError(f"{name} must have shape {shape}; it has shape {values.shape}")
    return values.reshape(shape)


def shaped_as(values: Array, shape: tuple[int, ...], name: str) -> None:
    """Check a shape and nothing else: an answer that holds NaN is wrong, but no bad input."""
    if np.shape(values) != shape:
        raise InputError(f"{name} must have shape {shape}; it has shape {np.shape(values)}")


def vector(value: object, name: str, *, infinite: bool = False, complex_ok: bool = False) -> Array:
    """A read-only vector that is not empty, or a number. A single row or column will do."""
    values = array(value, name, infinite=infinite, complex_ok=complex_ok)
    if values.ndim == 2 and 1 in values.shape:
        values = values.reshape(-1)
    if values.ndim > 1 or not values.size:
        raise InputError(f"{name} must be a vector; it has shape {values.shape}")
    return frozen(values)


def per_row(value: object, name: str, rows: int) -> Array:
    """One number for each of `rows` points, from as many or from a single one."""
    values = array(value, name)
    if values.size == 1:
        return np.full(rows, values.item())
    if values.size != rows or (values.squeeze().ndim > 1 and rows):
        raise InputError(
            f"{name} must be one number, or one for each of the {rows} points; "
            f"it has shape {values.shape}"
        )
    return values.reshape(rows)


def matrix(value: object, name: str, *, complex_ok: bool = False) -> Array:
    """A read-only matrix that is not empty. A number is a 1×1 matrix."""
    values = array(value, name, complex_ok=complex_ok)
    if values.size == 1:
        values = values.reshape(1, 1)
    if values.ndim != 2 or not values.size:
        raise InputError(f"{name} must be a matrix; it has shape {values.shape}")
    return frozen(values)


def per_state(value: object, name: str, n: int, axis: int) -> Array:
    """A matrix with n entries along `axis`. A vector will do for one input or one output."""
    values = given = array(value, name)
    if values.ndim == 1 and values.size:
        values = np.expand_dims(values, 1 - axis if values.size == n else axis)
    values = matrix(values, name)
    if values.shape[axis] != n:
        raise InputError(
            f"{name} must have a {('row', 'column')[axis]} for each of the {n} states; "
            f"it has shape {given.shape}"
        )
    return values


def is_model(value: object) -> bool:
    """Whether it is a model of python-control or SciPy, rather than a matrix."""
    return hasattr(value, "dt") and not hasattr(value, "__array__")


def square(value: object, name: str, *, complex_ok: bool = False) -> Array:
    """A read-only square matrix."""
    values = matrix(value, name, complex_ok=complex_ok)
    if values.shape[0] != values.shape[1]:
        raise InputError(f"{name} must be square; it has shape {values.shape}")
    return values


def symmetric(value: object, name: str, *, complex_ok: bool = False) -> Array:
    """A read-only symmetric, or Hermitian, matrix. Asymmetry from rounding is averaged away."""
    values = square(value, name, complex_ok=complex_ok)
    if not complex_ok and (values == values.T).all():
        return values
    asymmetry = np.abs(values - values.conj().T)
    if asymmetry.max() > SYMMETRY * np.abs(values).max():
        i, j = np.unravel_index(asymmetry.argmax(), values.shape)
        raise InputError(
            f"{name} must be {'Hermitian' if complex_ok else 'symmetric'}; "
            f"{name}[{i}, {j}] is {values[i, j]:.12g} and {name}[{j}, {i}] is {values[j, i]:.12g}"
        )
    return frozen(values / 2 + values.conj().T / 2)


def number(value: object, name: str, *, low: float = -math.inf, infinite: bool = False) -> float:
    """A real number that is at least `low`."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number; it is {value!r:.60}")
    result = float(value)
    if math.isnan(result) or (math.isinf(result) and not infinite):
        raise InputError(f"{name} must be {'a number' if infinite else 'finite'}; it is {result}")
    if result < low:
        raise InputError(f"{name} must be at least {low:g}; it is {result:g}")
    return result


def positive(value: object, name: str) -> float:
    """A finite number above zero."""
    result = number(value, name)
    if result <= 0:
        raise InputError(f"{name} must be positive; it is {result:g}")
    return result


def share(value: object, name: str) -> float:
    """A number strictly between 0 and 1."""
    if (result := positive(value, name)) >= 1:
        raise InputError(f"{name} must be below 1; it is {result:g}")
    return result


def flag(value: object, name: str) -> bool:
    """True or false."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false; it is {value!r:.60}")
    return bool(value)


def word(value: T, name: str, words: Collection[str]) -> T:
    """One of some words."""
    if not isinstance(value, str) or value not in words:
        raise InputError(f"{name} must be one of {', '.join(words)}; it is {value!r:.60}")
    return value


def integer(value: object, name: str, *, low: int = 1) -> int:
    """A whole number that is at least `low`. Files hold one as an array of one real number."""
    if isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "iuf":
        value = int(value.item()) if float(value.item()).is_integer() else value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be an integer; it is {value!r:.60}")
    if int(value) < low:
        raise InputError(f"{name} must be at least {low}; it is {value}")
    return int(value)


def instance(value: T, expected: type | tuple[type, ...], name: str) -> T:
    """An object of the expected class."""
    if not isinstance(value, expected):
        classes = expected if isinstance(expected, tuple) else (expected,)
        wanted = " or ".join(cls.__name__ for cls in classes)
        raise InputError(f"{name} must be of type {wanted}; it is {value!r:.60}")
    return value


def function(value: T, name: str) -> T:
    """Something that can be called."""
    if not callable(value):
        raise InputError(f"{name} must be a function; it is {value!r:.60}")
    return value


def is_positive(_: object, option: Attribute[T], value: T) -> None:
    """An attrs validator for an option such as `tol`."""
    positive(value, option.name)


def is_count(_: object, option: Attribute[T], value: T) -> None:
    """An attrs validator for an option such as `max_iter` or `threads`."""
    integer(value, option.name)


def is_seed(_: object, option: Attribute[T], value: T) -> None:
    """An attrs validator for `seed`."""
    integer(value, option.name, low=0)


def is_flag(_: object, option: Attribute[T], value: T) -> None:
    """An attrs validator for an option that is true or false."""
    flag(value, option.name)

"""The shapes of x and of Ax, from whichever terms of a composite problem fix them."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from extremal.convex.calculus import Conjugate, Scaled, Shifted
from extremal.convex.functions import Function
from extremal.convex.least_squares import LeastSquares
from extremal.convex.separable import Separable
from extremal.errors import InputError
from extremal.numerics.operators import Linear
from extremal.protocols import Array

Shape: TypeAlias = tuple[int, ...]


class Layout(NamedTuple):
    """The shapes of x and Ax, and whether they are complex."""

    x: Shape
    image: Shape
    is_complex: bool


def layout(terms: Mapping[str, Function], A: Linear | None, x0: Array | None) -> Layout:
    """Refuse terms that do not fit each other. `terms` has those of f, g and h that are given."""
    of_x = {name: f for name, f in terms.items() if name != "h" or A is None}
    shape, source = (x0.shape, "x0") if x0 is not None else _guess(of_x, A)
    for name, f in of_x.items():
        _check(f, name, shape, f"x has shape {shape}, which {source} sets")
    image = shape if A is None else _image(A, terms["h"], shape, source)
    data = [x0 is not None and np.iscomplexobj(x0), A is not None and A.is_complex]
    is_complex = any([*data, *map(_has_complex_data, terms.values())])
    for name, f in terms.items():
        if is_complex and f.space.ndim == 1 and not f.space.complex_ok:
            raise InputError(f"{name} takes real vectors only, but the problem has complex data")
    return Layout(shape, image, is_complex)


def _wrapped(f: Function) -> Iterator[Function]:
    """The function, and those inside it."""
    yield f
    if isinstance(f, Conjugate | Scaled | Shifted):
        yield from _wrapped(f.function)
    for part in f.functions if isinstance(f, Separable) else ():
        yield from _wrapped(part)


def _has_complex_data(f: Function) -> bool:
    return any(
        (isinstance(part, Shifted) and np.iscomplexobj(part.center))
        or (isinstance(part, LeastSquares) and (part.A.is_complex or np.iscomplexobj(part.b)))
        for part in _wrapped(f)
    )


def _hints(f: Function) -> Iterator[Shape]:
    """The shape that f fixes; before it, those of its centres and of a PyLops operator's input."""
    if f.space.shape is not None:
        for part in _wrapped(f):
            shape = part.layout if isinstance(part, Shifted) else ()
            if isinstance(part, LeastSquares):
                shape = tuple(getattr(part.A.source, "dims", ()))
            if sum(n > 1 for n in shape) > 1 and math.prod(shape) == math.prod(f.space.shape):
                yield shape
        yield f.space.shape


def _guess(terms: Mapping[str, Function], A: Linear | None) -> tuple[Shape, str]:
    hints = [(shape, name) for name, f in terms.items() for shape in _hints(f)]
    if A is not None:
        hints.append((tuple(map(int, getattr(A.source, "dims", A.shape[1:]))), "A"))
    if not hints:
        raise InputError("x0 must be given, since no term fixes the shape of x")
    return max(hints, key=lambda hint: len(hint[0]))


def _check(f: Function, name: str, shape: Shape, fact: str) -> None:
    """A function of vectors takes any array, flattened."""
    try:
        f.space.check((math.prod(shape),) if f.space.ndim == 1 else shape, "its argument")
    except InputError as error:
        hint = ". Give x0 as a matrix" * (f.space.ndim == 2 and len(shape) == 1)
        raise InputError(f"{name} does not fit: {error}, as {fact}{hint}") from None


def _image(A: Linear, h: Function, shape: Shape, source: str) -> Shape:
    rows, columns = A.shape
    if columns == math.prod(shape):
        offers = [*_hints(h), tuple(map(int, getattr(A.source, "dimsd", ()))), shape]
        fitting = (each for each in offers if len(each) > 1 and math.prod(each) == rows)
        image = next(fitting, (rows,)) if h.space.ndim == 2 else (rows,)
    elif len(shape) == 2 and columns == shape[0]:
        image = rows, shape[1]
    else:
        raise InputError(
            f"A must have a column for each entry of x, or for each row of a matrix x; "
            f"it has shape {A.shape}, and x has shape {shape}, which {source} sets"
        )
    _check(h, "h", image, f"Ax has shape {image}")
    return image

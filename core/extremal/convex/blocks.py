"""Consecutive blocks of a vector, each with a function or a set of its own."""

import math
from collections.abc import Iterable, Sequence

import attrs
import numpy as np

from extremal.basics import inputs
from extremal.convex.space import Space
from extremal.errors import InputError
from extremal.protocols import Array


def listed(parts: object, cls: type, name: str) -> None:
    """Refuse what is no list of at least one object of this class."""
    if not isinstance(parts, Sequence) or not parts:
        raise InputError(f"{name} must be a list of at least one; it is {parts!r:.60}")
    for index, part in enumerate(parts):
        inputs.instance(part, cls, f"{name}[{index}]")


@attrs.frozen
class Blocks:
    """The shape of each block. A matrix is laid out row by row."""

    shapes: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, sizes: object, spaces: Sequence[Space], name: str) -> "Blocks":
        """From a length for each vector, and a pair of them for each matrix."""
        given = list(sizes) if isinstance(sizes, Iterable) else []
        if len(given) != len(spaces):
            raise InputError(
                f"sizes must have an entry for each of the {len(spaces)} {name}; "
                f"it is {sizes!r:.60}"
            )
        shapes = []
        for k, (size, space) in enumerate(zip(given, spaces, strict=True)):
            lengths = size if np.ndim(size) else [size]
            shapes.append(tuple(inputs.integer(np.asarray(n), f"sizes[{k}]") for n in lengths))
            space.check(shapes[-1], f"the block of {name}[{k}]")
        return cls(tuple(shapes))

    @property
    def sizes(self) -> tuple[int, ...]:
        """The entries of each block."""
        return tuple(map(math.prod, self.shapes))

    def split(self, x: Array) -> list[Array]:
        """The blocks of one point, or of each row."""
        pieces = np.split(x, np.cumsum(self.sizes[:-1], dtype=int), axis=-1)
        return [p.reshape(*x.shape[:-1], *s) for p, s in zip(pieces, self.shapes, strict=True)]

    def join(self, pieces: Iterable[Array]) -> Array:
        """Rows, from the blocks of each."""
        return np.concatenate([piece.reshape(len(piece), -1) for piece in pieces], axis=1)

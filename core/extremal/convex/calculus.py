"""Functions made from others: conjugate, scaled and shifted, and the two that are not convex."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from extremal.basics import inputs
from extremal.convex.functions import Function, Traits
from extremal.convex.space import Space
from extremal.errors import InputError
from extremal.protocols import Array


@attrs.frozen
class Conjugate(Function):
    """f*(v), the supremum of ⟨v, x⟩ − f(x)."""

    function: Function

    def __attrs_post_init__(self) -> None:
        inputs.instance(self.function, Function, "function")

    @property
    def space(self) -> Space:
        return self.function.space

    @property
    def traits(self) -> Traits:
        return self.function.traits.conjugated()

    def value(self, x: Array, /) -> Array:
        return self.function.conjugate(x)

    def conjugate(self, v: Array, /) -> Array:
        return self.function.value(v)


@attrs.frozen(init=False)
class Scaled(Function):
    """factor·f(x), for a positive factor."""

    function: Function
    factor: float

    def __init__(self, function: Function, factor: float) -> None:
        inputs.instance(function, Function, "function")
        if inputs.number(factor, "factor") < 0:
            raise InputError(
                f"factor must be positive; it is {factor:g}. For a front that moves inwards, "
                "use Negated(function)"
            )
        self.__attrs_init__(function, inputs.positive(factor, "factor"))

    @property
    def space(self) -> Space:
        return self.function.space

    @property
    def traits(self) -> Traits:
        return self.function.traits

    def value(self, x: Array, /) -> Array:
        return self.factor * self.function.value(x)

    def conjugate(self, v: Array, /) -> Array:
        return self.factor * self.function.conjugate(v / self.factor)


@attrs.frozen(init=False, eq=False)
class Shifted(Function):
    """f(x − center) + offset. A number as `center` stands for every coordinate."""

    function: Function
    center: Array
    offset: float

    def __init__(self, function: Function, center: ArrayLike = 0.0, offset: float = 0.0) -> None:
        space = inputs.instance(function, Function, "function").space
        if space.ndim == 1:
            point = inputs.vector(center, "center")
        else:
            point = inputs.frozen(inputs.array(center, "center", complex_ok=True))
        if point.ndim:
            space.check(point.shape, "center")
        self.__attrs_init__(function, point, inputs.number(offset, "offset"))

    @property
    def space(self) -> Space:
        space = self.function.space
        return attrs.evolve(space, shape=self.center.shape) if self.center.ndim else space

    @property
    def traits(self) -> Traits:
        traits = self.function.traits
        return attrs.evolve(
            traits,
            homogeneous=traits.homogeneous and not self.offset and not self.center.any(),
            indicator=traits.indicator and not self.offset,
        )

    def value(self, x: Array, /) -> Array:
        return self.function.value(x - self.center) + self.offset

    def conjugate(self, v: Array, /) -> Array:
        return self.function.conjugate(v) + self.space.inner(self.center, v) - self.offset


@attrs.frozen
class Negated:
    """−f(x). As a Hamiltonian, it moves a front inwards."""

    function: Function

    def __attrs_post_init__(self) -> None:
        inputs.instance(self.function, Function, "function")

    def __call__(self, x: ArrayLike, /) -> Array:
        return -self.function(x)


@attrs.frozen(init=False)
class Minimum:
    """The pointwise minimum of functions: initial data for a union, or a non-convex Hamiltonian."""

    functions: tuple[Function | Negated, ...]

    def __init__(self, functions: Sequence[Function | Negated | Minimum]) -> None:
        if not isinstance(functions, Sequence) or not functions:
            raise InputError(f"functions must be a list of at least one; it is {functions!r:.60}")
        flat: list[Function | Negated] = []
        for index, function in enumerate(functions):
            inputs.instance(function, (Function, Negated, Minimum), f"functions[{index}]")
            flat += function.functions if isinstance(function, Minimum) else [function]
        self.__attrs_init__(tuple(flat))

    def __call__(self, x: ArrayLike, /) -> Array:
        least: Array = np.min([function(x) for function in self.functions], axis=0)
        return least

"""The laws of a kernel: as NumPy and compiled, it does what its prox and its function do."""

from collections.abc import Iterator

import numpy as np

from extremal.convex.functions import Function
from extremal.errors import MissingDependencyError
from extremal.kit import Index, Kernel, Linked, compiled, evaluate, lanes, split
from extremal.numerics.linalg import relative
from extremal.protocols import Array
from extremal.testing.laws import Measurement, distance, lengths, on_rows

ACCURACY = 1e-9
BLOCKS = 4


def kernel_laws(
    part: object, f: Function, z: Array, step: Array, x: Array
) -> Iterator[Measurement]:
    """If `part` offers a kernel, it maps z to x, and its routines give the values of f and f*."""
    if not (kernel := Kernel.offered(part)):
        return
    traits = f.traits
    formulas = [
        (f.value, "value", kernel.has_value and traits.has_value),
        (f.conjugate, "conjugate", kernel.conjugated().has_value and traits.has_conjugate),
    ]
    for mode in ("NumPy", "compiled") if kernel.compilable else ("NumPy",):
        try:
            points, values = _run(kernel, z, step, mode == "compiled")
        except MissingDependencyError:
            return
        errors = distance(points, x, lengths(z) + lengths(x))
        yield on_rows(f"the {mode} kernel equals the call", errors, ACCURACY, z=z, step=step)
        for found, (formula, name, exists) in zip(values, formulas, strict=True):
            if exists:
                expected = formula(z)
                size = np.abs(expected) + np.abs(formula(-z)) + np.abs(formula(0 * z))
                errors = relative(np.abs(found - expected), size)
                yield on_rows(f"the {mode} kernel gives the {name}", errors, ACCURACY, z=z)


def _run(kernel: Kernel, z: Array, step: Array, compile_it: bool) -> tuple[Array, Array]:
    """The kernel's prox at the rows of z, and its two values."""
    f = kernel.link(z.shape[1], compiled=compile_it)
    wanted = kernel.has_value, kernel.conjugated().has_value
    points, values = z.copy(), np.zeros((2, len(z)))
    for first in range(0, len(z), lanes.WIDTH):
        index = np.arange(first, min(first + lanes.WIDTH, len(z)), dtype=np.int64)
        memory = np.empty((BLOCKS, z.shape[1], lanes.WIDTH if compile_it else len(index)))
        arguments = f, wanted, index, points, step.flatten(), values, memory
        with np.errstate(all="ignore"):
            (compiled(_apply, *arguments) if compile_it else _apply)(*arguments)
    return points, values


def _apply(
    f: Linked,
    wanted: tuple[bool, bool],
    index: Index,
    points: Array,
    steps: Array,
    values: Array,
    memory: Array,
) -> None:
    z, point = lanes.block(memory[0]), lanes.block(memory[1])
    slope, work = lanes.block(memory[2]), lanes.block(memory[3])
    lanes.gather(points, index, z)
    for side in range(2):
        if wanted[side]:
            lanes.put(evaluate(f, z, side == 1, slope, work), index, values[side])
    split(f, z, lanes.take(steps, index), point, slope, work)
    lanes.scatter(point, index, points)

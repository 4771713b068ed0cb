"""The laws of proxes and projections."""

from collections.abc import Callable, Generator, Iterator
from typing import cast

import numpy as np

from extremal.convex.calculus import Conjugate
from extremal.convex.functions import Function, Indicator
from extremal.convex.sets import MEMBERSHIP, ConvexSet
from extremal.convex.space import Space
from extremal.kit import lanes
from extremal.numerics.linalg import relative
from extremal.protocols import Array, Factory, Projection, Prox
from extremal.registry.checked import shaped_like
from extremal.registry.records import REFERENCE
from extremal.testing.kernels import kernel_laws
from extremal.testing.laws import Measurement, Trial, distance, lengths, on_rows

ACCURACY = 1e-9
"""The error allowed in a point, relative to the sizes of the argument and the answer."""

SCALES = (1e-7, 1e-4, 1e-2, 1e2, 1e4, 1e7)
STEPS = np.geomspace(1e-6, 1e6, 7)
ROWS = 12
DIMENSIONS = (1, 2, 7, lanes.WIDTH + 3, 131)
MATRICES = ((1, 1), (3, 3), (4, 4), (2, 4), (5, 2))
MANY = 263
"""The points of the first batch, which is longer than any block that a loop is likely to have."""
CLOSE = np.array([1e-2, 1e-4, 1e-6])
"""How far points are tried from a kink or a boundary, relative to their size."""


def prox_laws(trial: Trial, f: Function) -> Iterator[Measurement]:
    """Optimality, Moreau's identity, agreement with the reference, and the laws of any map."""
    prox = cast(Factory[Function, Prox], trial.instance).bind(f, trial.context())
    for near, z in _batches(f.space, trial.rng):
        z, step = _with_steps(z, near, trial.rng)
        x = yield from _map_laws(prox, "prox", z=z, step=step)
        size = lengths(z) + lengths(x)
        errors = _suboptimality(f, x[:near], ((z - x) / step)[:near], trial.rng)
        yield on_rows("the prox is optimal", errors, ACCURACY, z=z, step=step)
        if trial.has_reference("prox", f):
            expected = trial.context().prox(f, REFERENCE)(z, step)
            errors = distance(x, expected, size)
            yield on_rows("it agrees with the reference", errors, ACCURACY, z=z, step=step)
            slope = trial.context().prox(Conjugate(f), REFERENCE)(z / step, 1 / step)
            errors = distance(x + step * slope, z, size)
            yield on_rows("Moreau's identity", errors, ACCURACY, z=z, step=step)
        yield from kernel_laws(prox, f, z, step, x)


def projection_laws(trial: Trial, C: ConvexSet) -> Iterator[Measurement]:
    """Membership, optimality, idempotence, agreement with the reference, and those of any map."""
    project = cast(Factory[ConvexSet, Projection], trial.instance).bind(C, trial.context())
    for _, z in _batches(C.space, trial.rng):
        x = yield from _map_laws(project, "projection", z=z)
        size = lengths(z) + lengths(x)
        yield on_rows("the set contains the projection", C.excess(x), MEMBERSHIP, z=z)
        errors = relative(lengths(z - x) - C.distance_bound(z, x), size)
        yield on_rows("the projection is nearest", errors, ACCURACY, z=z)
        errors = distance(project(x.copy()), x, lengths(x))
        yield on_rows("the projection is idempotent", errors, ACCURACY, z=z)
        for share in CLOSE:
            close = x + share * (z - x)
            errors = distance(project(close.copy()), x, size)
            yield on_rows("points on a normal share a projection", errors, ACCURACY, z=close)
        inside = (x + np.roll(x, 1, axis=0)) / 2
        errors = distance(project(inside.copy()), inside, lengths(x) + np.roll(lengths(x), 1))
        yield on_rows("a point inside stays where it is", errors, ACCURACY, z=inside)
        if trial.has_reference("projection", C):
            expected = trial.context().projection(C, REFERENCE)(z)
            yield on_rows(
                "it agrees with the reference", distance(x, expected, size), ACCURACY, z=z
            )
        yield from kernel_laws(project, Indicator(C), z, np.ones((len(z), 1)), x)


def _batches(space: Space, rng: np.random.Generator) -> Iterator[tuple[int, Array]]:
    """Batches of points, each with the number of its first rows that are of size about 1."""
    shapes = [(n,) for n in DIMENSIONS] if space.ndim == 1 else MATRICES
    for count, shape in enumerate([space.shape] if space.shape else shapes):
        if space.square and shape[0] != shape[1]:
            continue
        z: Array = rng.normal(size=(ROWS, *shape))
        if space.ndim == 2 and shape[0] % 2 == 0:
            z = z + 1j * rng.normal(size=z.shape)
        ties = [np.sign(z[:2].real), np.round(z[2:4]), 3 * z[4:8], z[8:] / 5]
        near = np.concatenate([z, *ties])
        far = [scale * rng.permutation(near)[:3] for scale in SCALES]
        far += [] if count else [2 * rng.normal(size=(MANY, *shape))]
        yield len(near), np.concatenate([near, *far, np.zeros_like(z[:1])])


def _with_steps(z: Array, near: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The batch with steps of about 1; then each of `STEPS`, at points of size 1 and its own."""
    column = (-1, *[1] * (z.ndim - 1))
    extreme = STEPS * rng.uniform(0.5, 2, len(STEPS))
    some = rng.permutation(z[:near])[: len(STEPS)]
    # A norm's prox has a kink where the step equals an entry of the point, or its length.
    flat = np.abs(z[0]).ravel()
    kinks = np.outer([flat[0], flat.sum(), np.linalg.norm(flat)], 1 + np.append(CLOSE, -CLOSE))
    sizes = np.resize([1, 1e-6, 1e3, 1e-6], kinks.size)
    points = [z, some, some * STEPS.reshape(column), z[0] * sizes.reshape(column)]
    steps = [np.exp(rng.uniform(-2, 2, len(z))), extreme, extreme, kinks.ravel() * sizes]
    return np.concatenate(points), np.concatenate(steps).reshape(column)


def _map_laws(
    apply: Callable[..., Array], what: str, **inputs: Array
) -> Generator[Measurement, None, Array]:
    """The laws that any map of rows obeys. Returns its answer."""
    z, copies = inputs["z"], [values.copy() for values in inputs.values()]
    x = shaped_like(apply(*copies), z, what).copy()
    changes = [lengths(copy - given) for copy, given in zip(copies, inputs.values(), strict=True)]
    yield on_rows("the inputs are left unchanged", np.max(changes, axis=0), 0, **inputs)
    yield on_rows("the answer is finite", np.where(np.isfinite(lengths(x)), 0, np.inf), 0, **inputs)
    for cuts in (np.arange(1, min(len(z), 8 * ROWS)), np.cumsum([2, lanes.WIDTH])):
        pieces = zip(*(np.split(values.copy(), cuts) for values in inputs.values()), strict=True)
        apart = np.concatenate([apply(*piece) for piece in pieces])
        errors = distance(x, apart, lengths(z) + lengths(x))
        yield on_rows("a batch equals its single points", errors, ACCURACY, **inputs)
    return x


def _suboptimality(f: Function, x: Array, slope: Array, rng: np.random.Generator) -> Array:
    """How far `slope` is from being a subgradient of f at x, relative to the terms involved."""
    if not f.traits.has_value:
        return _suboptimality(Conjugate(f), slope, x, rng)
    value = f.value(x)
    size = np.abs(value) + (lengths(x) + lengths(slope)) ** 2
    with np.errstate(invalid="ignore"):
        if f.traits.has_conjugate:
            return relative(np.abs(value + f.conjugate(slope) - f.space.inner(x, slope)), size)
        # Without Fenchel's equality, no nearby point may lie below the tangent.
        steps = [length * rng.normal(size=x.shape) for length in np.geomspace(1e-5, 1, 12)]
        steps += [-step for step in steps]
        below = [value + f.space.inner(slope, step) - f.value(x + step) for step in steps]
        return relative(np.max(below, axis=0), size)

"""Tangent planes that cut a point off a polyhedron, and never any of the cone inside it.

A cut is a row g of the dual cone, which stands for g·s ≥ 0. All is in a frame's coordinates, where
a family of tangents has one parameter: log(z/y), or the angle of a second-order cone's tail.
A semidefinite cone is cut by vᵀSv ≥ 0, for eigenvectors v of the point or of the multipliers.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from extremal import Array
from extremal.lifts import ConeProgram
from extremal_plugins.conic.matrices import Indices, Sparse, stacked, triangle

REACH = 16.0
"""The furthest from a frame's centre that a tangent may be: a solver drops a tiny coefficient."""

FAINT = 1e-5
"""An eigenvalue, or an entry of an eigenvector, is noise below this share of the largest."""

NEIGHBOURS = np.array([0.0, -0.7, 0.7])
"""A point that lies v outside has tangents √(8v) apart around it. These, in units of √v, divide
that gap in four, so the error falls by 16 in each round."""


def separating(program: ConeProgram, s: Array, least: float) -> Sparse:
    """Cuts for the cones that s misses by more than `least`."""
    first = program.starts("exponential")
    x, y, z = s[first], np.maximum(s[first + 1], 0), np.maximum(s[first + 2], 0)
    # Lowering x and raising z lead to two points of the cone. The one nearer the centre is safer.
    down = np.nan_to_num(np.log(z / y), nan=0.0)
    up = np.nan_to_num(x / y, nan=0.0)
    place = np.clip(np.minimum(np.maximum(down, 0), up), -REACH, REACH)
    place = np.where(y > 0, place, np.clip(np.nan_to_num(np.log(z / x)) + 3, 0, REACH))
    place = np.where((y > 0) & (z == 0), np.clip(up, -REACH, REACH), place)
    missed = x - (place - 1) * y - np.exp(-place) * z
    cut = missed * np.exp(np.minimum(place, 0)) > least
    spread = np.sqrt(np.clip(missed / y, 0, 1))[cut, None] * NEIGHBOURS
    exponential = _exponential(first[cut], place[cut, None] + spread)

    first = program.starts("rotated")
    t, length = s[first], np.hypot(s[first + 1], s[first + 2])
    cut = length - t > least
    spread = np.sqrt(np.clip(1 - t / length, 0, 1))[cut, None] * NEIGHBOURS
    angle = np.arctan2(s[first + 2], s[first + 1])[cut, None] + spread
    tangents = _stacked(len(s), exponential, _second_order(first[cut], angle))
    return stacked(tangents, *_eigenvectors(program, -s, least))


def supporting(program: ConeProgram, y: Array) -> Sparse:
    """The tangents that the multipliers y stand for. Alone, they prove what y proves."""
    first, least = program.starts("exponential"), 1e-12 * np.max(np.abs(y), initial=0)
    first = first[y[first] < -least]
    place = np.log(-y[first] / np.maximum(y[first + 2], 0))
    exponential = _exponential(first, np.clip(place, -REACH, REACH)[:, None])
    first = program.starts("rotated")
    first = first[y[first] > least]
    angle = np.arctan2(-y[first + 2], -y[first + 1])[:, None]
    tangents = _stacked(len(y), exponential, _second_order(first, angle))
    return stacked(tangents, *_eigenvectors(program, y, least))


def _eigenvectors(program: ConeProgram, s: Array, least: float) -> Iterator[Sparse]:
    """The rows vvᵀ for the eigenvalues above `least`, of each matrix in s."""
    for cone, (part, rows) in program.blocks(s, np.arange(len(s), dtype=float)):
        if cone.kind == "semidefinite":
            i, j, weight = triangle(cone.order)
            matrices = np.zeros((cone.count, cone.order, cone.order))
            matrices[:, j, i] = np.nan_to_num(part / weight)
            values, vectors = np.linalg.eigh(matrices)
            which, k = np.nonzero(values > np.maximum(least, FAINT * values[:, -1:]))
            v = vectors[which, :, k]
            v[np.abs(v) < FAINT] = 0  # Any v gives a valid cut; a dropped coefficient does not.
            starts, columns = cone.size * np.arange(len(v) + 1), rows[which].astype(np.intp).ravel()
            entries = (v[:, i] * v[:, j] * weight).ravel()
            yield sparse.csr_array((entries, columns, starts), (len(v), len(s)))


def _exponential(first: Indices, s: Array) -> Iterator[Array]:
    """x ≤ (s − 1)y + e⁻ˢz. It yields the cones' first rows, and then the three coefficients."""
    weight = np.exp(np.minimum(s, 0) / 2)
    yield first[:, None] + 0 * s
    yield from (-weight, (s - 1) * weight, np.exp(-s) * weight)


def _second_order(first: Indices, angle: Array) -> Iterator[Array]:
    yield first[:, None] + 0 * angle
    yield from (np.ones_like(angle), -np.cos(angle), -np.sin(angle))


def _stacked(width: int, *families: Iterator[Array]) -> Sparse:
    table = np.hstack([np.array([part.ravel() for part in family]) for family in families])
    columns = table[0].astype(np.intp)[:, None] + np.arange(3)
    starts = 3 * np.arange(table.shape[1] + 1)
    return sparse.csr_array((table[1:].T.ravel(), columns.ravel(), starts), (len(columns), width))

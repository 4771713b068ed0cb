"""Zonotopes center + Σ ξ_i·generators[i] with |ξ_i| ≤ 1, inside and around a convex set."""

from itertools import product
from typing import NamedTuple

import numpy as np

import extremal as ex
from extremal import kit
from extremal_plugins.reach.games.cells import box_of

INNER_SIDES, OUTER_SIDES = 64, 16
"""The generators of a polygon. Each of the disturbance's costs a linear program in every cell."""
VERTICES = 10
"""Up to this dimension, every vertex of a box is tested for membership."""
BISECTIONS = 40


class Zonotope(NamedTuple):
    """A row for each generator."""

    center: ex.Array
    generators: ex.Array


def _circle(count: int) -> ex.Array:
    """Unit vectors over half a turn, with both ends."""
    angles = np.linspace(0, np.pi, count + 1)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def around(C: ex.ConvexSet, n: int) -> Zonotope:
    """The box around a bounded set; for a round one in the plane, a polygon. A zonotope is kept."""
    if isinstance(C, ex.Zonotope) and C.generators.shape[1] <= max(n, OUTER_SIDES):
        return Zonotope(C.center, C.generators.T)
    low, high = box_of(C, n)
    center, half = low / 2 + high / 2, high / 2 - low / 2
    if n != 2 or isinstance(C, ex.Box) or not half.all() or _fills(C, center, half):
        return Zonotope(center, np.diag(half)[half > 0])
    sides = np.diff(_circle(OUTER_SIDES), axis=0) / 2 * half
    normals = np.vstack([sides, -sides])[:, ::-1] * [1, -1]
    needed = (C.support(normals) - normals @ center) / np.abs(normals @ sides.T).sum(axis=1)
    return Zonotope(center, sides * needed.max())


def _fills(C: ex.ConvexSet, center: ex.Array, half: ex.Array) -> bool:
    """Whether a set in the plane holds the corners of this box."""
    return bool(np.all(C.contains(center + half * np.array(list(product((1, -1), repeat=2))))))


def inside(C: ex.ConvexSet, far: ex.Array, project: ex.Projection) -> Zonotope:
    """A large zonotope in a set. Coordinates beyond ±`far` are of no interest."""
    n = len(far)
    if isinstance(C, ex.Zonotope) and C.generators.shape[1] <= max(n, INNER_SIDES):
        return Zonotope(C.center, C.generators.T)
    if isinstance(C, ex.HalfSpace):
        axes, size = np.linalg.svd(C.normal[None])[2], 2 * kit.norm(far)
        normal = C.normal / kit.norm(C.normal)
        return Zonotope(normal * (min(C.offset / kit.norm(C.normal), size) - size), size * axes)
    low, high = box_of(C, n)
    low, high = np.clip(-far, low, high), np.clip(far, low, high)
    if isinstance(C, ex.Ball | ex.Ellipsoid):
        low, high = box_of(C, n)
    center, axes = low / 2 + high / 2, np.diag(high / 2 - low / 2)
    if isinstance(C, ex.Box):
        return Zonotope(center, axes)
    if isinstance(C, ex.Ellipsoid):
        axes = C.spectrum.unrotate(np.diag(np.sqrt(C.spectrum.values)))
    center = project(project(center + np.vstack([axes, -axes])).mean(axis=0)[None])[0]
    if n == 2:
        rays = _circle(INNER_SIDES) @ axes
        return Zonotope(center, np.diff(rays * _reach(C, center, rays)[:, None], axis=0) / 2)
    if isinstance(C, ex.Ball | ex.Ellipsoid):  # All vertices are alike.
        vertices = axes.sum(axis=0)[None]
    elif n <= VERTICES:
        vertices = np.array(list(product((1, -1), repeat=n))) @ axes
    else:  # The hull of these holds the box.
        vertices = n * axes
    return Zonotope(center, axes * _reach(C, center, vertices).min())


def _reach(C: ex.ConvexSet, center: ex.Array, rays: ex.Array) -> ex.Array:
    """The largest multiple of each ray, up to 2, that stays in the set in both senses."""
    found = np.zeros(len(rays))
    for k in range(BISECTIONS):
        trial = (found + 0.5**k)[:, None] * rays
        found += 0.5**k * (np.maximum(C.excess(center + trial), C.excess(center - trial)) <= 0)
    return found

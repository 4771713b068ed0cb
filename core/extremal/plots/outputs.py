"""Where the outputs of a linear system can be: over time, and two against each other."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from extremal.api import solve
from extremal.basics import inputs
from extremal.plots.canvas import axes_or_new, read_plane
from extremal.problems.reach.output_bounds import OutputBounds
from extremal.protocols import Array
from extremal.registry.discovery import Registry

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TOLERANCE = 1e-3


def envelopes(
    problem: OutputBounds,
    *,
    limits: ArrayLike = (),
    ax: Axes | None = None,
    using: Mapping[str, object] | None = None,
    registry: Registry | None = None,
) -> Axes:
    """Shade the band that holds each output, with dots at its extremes and lines at `limits`."""
    C = inputs.instance(problem, OutputBounds, "problem").outputs
    lines, ax = inputs.array(limits, "limits").ravel(), axes_or_new(ax)
    result = solve(problem.of(np.vstack([C, -C])), tol=TOLERANCE, using=using, registry=registry)
    bounds = result.envelope
    if not problem.plant.dt:
        bounds = np.hstack([bounds, bounds[:, -1:]])
    for k, (high, low) in enumerate(zip(*np.split(bounds, 2), strict=True)):
        style, both = f"C{k}", [k, k + len(C)]
        ax.fill_between(
            result.times, -low, high, step="post", color=style, alpha=0.5, lw=0, label=f"output {k}"
        )
        ax.plot(result.time[both], result.value[both] * [1, -1], "o", color=style, markersize=4)
    for limit in lines:
        ax.plot(result.times[[0, -1]], [limit, limit], "--", color="orangered", linewidth=1)
    ax.set(xlabel="time", ylabel="output")
    if len(C) > 1:
        ax.legend()
    return ax


def flowpipe(
    problem: OutputBounds,
    *,
    plane: tuple[int, int] = (0, 1),
    sides: int = 32,
    ax: Axes | None = None,
    using: Mapping[str, object] | None = None,
    registry: Registry | None = None,
) -> Axes:
    """Draw, for each interval of time, a polygon that holds the two outputs numbered in `plane`."""
    inputs.instance(problem, OutputBounds, "problem")
    first, second = read_plane(plane, len(problem.outputs))
    angles = np.linspace(0, 2 * np.pi, inputs.integer(sides, "sides", low=3), endpoint=False)
    C, ax = problem.outputs[[first, second]], axes_or_new(ax)
    from matplotlib.collections import PolyCollection

    rough = solve(problem.of(np.vstack([C, -C])), tol=0.1, using=using, registry=registry)
    spans = rough.value[:2] + rough.value[2:]
    # The normals are evenly spaced in the picture, whatever the units of its axes.
    normals = np.column_stack([np.cos(angles), np.sin(angles)]) / np.where(spans > 0, spans, 1)
    result = solve(problem.of(normals @ C), tol=TOLERANCE, using=using, registry=registry)
    proven = np.flatnonzero(np.isfinite(result.envelope).all(axis=0))[::-1]
    polygons = PolyCollection(list(_corners(normals, result.envelope.T[proven])), cmap="viridis")
    polygons.set(array=result.times[proven], linewidth=0.3, edgecolor="face")
    ax.add_collection(polygons)
    ax.autoscale_view()
    ax.locator_params(nbins=6)
    ax.figure.colorbar(polygons, ax=ax, label="time")
    ax.set(xlabel=f"output {first}", ylabel=f"output {second}")
    return ax


def _corners(normals: Array, heights: Array) -> Array:
    """Where each face meets the next, for a row of heights for each polygon."""
    pairs = np.stack([normals, np.roll(normals, -1, axis=0)], axis=1)
    sides = np.stack([heights, np.roll(heights, -1, axis=1)], axis=2)
    return np.asarray(np.linalg.solve(pairs, sides[..., None])[..., 0])

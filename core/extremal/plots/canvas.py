"""What the plots share: axes, and a plane through a space of many dimensions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from extremal.basics import inputs
from extremal.errors import InputError
from extremal.protocols import Array
from extremal.registry.selection import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axes_or_new(ax: Axes | None) -> Axes:
    """The given axes, or those of a new figure."""
    require("matplotlib", "plotting")
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained").add_subplot()


def read_plane(plane: tuple[int, int], n: int) -> list[int]:
    """Two different coordinates out of n."""
    pair = [inputs.integer(k, "plane", low=0) for k in np.ravel(plane)]
    if len(set(pair)) != 2 or len(pair) != 2 or max(pair) >= n:
        raise InputError(f"plane must be two different coordinates below {n}; it is {plane}")
    return pair


class Plane:
    """A grid on which two coordinates vary, and the others keep the values of `through`.

    `limits` is (low, high) for both coordinates, or one such pair for each.
    """

    def __init__(
        self, n: int, plane: tuple[int, int], limits: ArrayLike, through: ArrayLike, resolution: int
    ) -> None:
        pair = read_plane(plane, n)
        bounds = inputs.array(limits, "limits")
        if bounds.shape not in ((2,), (2, 2)) or (np.diff(bounds) <= 0).any():
            raise InputError(f"limits must be (low, high), or two such pairs; it is {limits!r}")
        base = inputs.vector(through, "through")
        if base.ndim:
            inputs.shaped_as(base, (n,), "through")
        size = inputs.integer(resolution, "resolution", low=2)
        self.coordinates = pair
        self.grid = np.meshgrid(
            *(np.linspace(b[0], b[1], size) for b in np.broadcast_to(bounds, (2, 2)))
        )
        self.points: Array = np.full((size * size, n), base)
        self.points[:, pair] = np.reshape(self.grid, (2, -1)).T

    def draw(self, ax: Axes, values: Array, label: str, levels: int | ArrayLike = 12) -> None:
        """Shade `values`, one for each of `points`, with level lines. The zero level is bold."""
        surface = np.ma.masked_invalid(values.reshape(self.grid[0].shape))
        shading = ax.pcolormesh(
            *self.grid, surface, cmap="viridis", shading="gouraud", rasterized=True
        )
        ax.figure.colorbar(shading, ax=ax, label=label)
        if surface.count() and surface.min() < surface.max():
            lines = ax.contour(
                *self.grid,
                surface,
                levels=levels,
                colors="white",
                linewidths=0.7,
                linestyles="solid",
            )
            ax.clabel(lines, fontsize=7)
            if surface.min() < 0 < surface.max():
                ax.contour(*self.grid, surface, levels=[0], colors="orangered", linewidths=2)
        first, second = self.coordinates
        ax.set(xlabel=f"x[{first}]", ylabel=f"x[{second}]")

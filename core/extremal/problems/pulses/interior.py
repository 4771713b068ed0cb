"""Mehrotra's interior-point method, which finds the limits that bind in some twenty steps.

Each inequality c(d) ≤ 0 has a slack s and a multiplier z. They form arrays with a row for each
interval, and columns for the upper limits, the lower limits, and the discs (|p|² − r²)/(2r).
"""

import numpy as np

from extremal.problems.pulses.matrices import Complex
from extremal.problems.pulses.programme import STIFFEST, Programme, transposed
from extremal.protocols import Array

STEPS, GAP = 40, 1e-9
"""It ends after so many steps, or at this duality gap relative to the fall of the quadratic."""

TO_THE_BOUNDARY = 0.995


def estimate(task: Programme) -> tuple[Array, Array]:
    """A step that is nearly the minimiser, and its forces."""
    method = _Interior(task)
    for _ in range(STEPS):
        if method.advance():
            break
    return method.step, method.forces(method.z, task.points(task.image(method.step)))


class _Interior:
    def __init__(self, task: Programme) -> None:
        self.task, self.step, self.edge = task, np.zeros(task.u.shape), 2 * task.m
        unit = np.maximum(task.height, np.abs(task.gradient / task.H.size).mean(axis=0))
        units = self._per_inequality(task.widened(np.where(unit > 0, unit, unit.max() or 1)[None]))
        radii = task.limits.radii
        self.radii = np.where(radii > 0, radii, units[:, 2 * self.edge :])
        values = self._values(task.image(self.step))
        self.used = np.isfinite(values)
        values = np.where(self.used, values, 0)
        self.softness = 1 / (STIFFEST * self._per_inequality(task.scale))
        self.s, self.left = np.maximum(np.abs(values), units / 10), 1.0
        work = (
            np.mean(np.abs(task.gradient) * unit)
            + np.mean(values.clip(0) ** 2 / self.softness) / STIFFEST
        )
        self.z = self.used * (work or 1.0) / self.s

    def advance(self) -> bool:
        """Take a step, unless the gap is small enough; and say whether it was."""
        task, s, z, used = self.task, self.s, self.z, self.used
        image, smooth = task.image(self.step), task.gradient + task.H(self.step)
        gap, fall = np.vdot(s, z), abs(np.vdot(self.step, smooth + task.gradient))
        if gap <= GAP * fall and self.left <= np.sqrt(GAP):
            return True
        points, residual = task.points(image), np.where(used, self._values(image) + s, 0)
        divisor, discs = s + self.softness * z, slice(2 * self.edge, None)
        W = z / divisor
        held = W[:, : self.edge] + W[:, self.edge : 2 * self.edge]
        bands = task.bands(held, points, z[:, discs] / self.radii, W[:, discs] / self.radii**2)

        def towards(products: Array) -> tuple[Array, Array, Array, float]:
            """Newton's step to s·z = products, and the length that keeps both positive."""
            pull = used * (products - s * z + z * residual) / divisor
            way = task.solve(bands, smooth + transposed(task.limits, self.forces(z + pull, points)))
            moved = self._slopes(task.image(way), points)
            dz = pull + W * moved
            ds = used * (self.softness * dz - residual - moved)
            return way, ds, dz, 1 / max(np.max(-ds / s), np.max(-dz / np.where(used, z, 1)), 1)

        _, ds, dz, length = towards(0 * s)
        centring = (np.vdot(s + length * ds, z + length * dz) / gap) ** 3
        way, ds, dz, length = towards(centring * gap / used.sum() - length * ds * dz)
        length *= TO_THE_BOUNDARY
        self.step, self.s, self.z = self.step + length * way, s + length * ds, z + length * dz
        self.left *= 1 - length
        return False

    def forces(self, z: Array, points: Complex) -> Array:
        """Those of some multipliers, shaped like an image."""
        edge = self.edge
        discs = np.ascontiguousarray(points * z[:, 2 * edge :] / self.radii).view(float)
        return np.hstack([z[:, :edge] - z[:, edge : 2 * edge], discs])

    def _values(self, image: Array) -> Array:
        task, edge = self.task, self.edge
        discs = (np.abs(task.points(image)) ** 2 - task.limits.radii**2) / (2 * self.radii)
        return np.hstack([(image - task.most)[:, :edge], (task.least - image)[:, :edge], discs])

    def _slopes(self, moved: Array, points: Complex) -> Array:
        straight, round_ = moved[:, : self.edge], np.ascontiguousarray(moved[:, self.edge :])
        discs = (points.conj() * round_.view(complex)).real / self.radii
        return np.hstack([straight, -straight, discs])

    def _per_inequality(self, sizes: Array) -> Array:
        return np.hstack([sizes[:, : self.edge], sizes[:, : self.edge], sizes[:, self.edge :: 2]])

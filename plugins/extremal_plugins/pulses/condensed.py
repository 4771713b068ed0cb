"""The quadratic model with the states eliminated, for limits that tie the intervals together.

The Riccati recursion treats one interval at a time, and a slew, a basis or a filter does not allow
that. The Gauss–Newton Hessian has the low rank of the final state, and the exact one is dense.
"""

import numpy as np

from extremal import Array
from extremal.kit import EPSILON
from extremal.kit.pulses import Quadratic, minimise
from extremal_plugins.pulses import plain
from extremal_plugins.pulses.model import Change, Direction, Linearisation
from extremal_plugins.pulses.trajectory import Trajectory, paired


class Condensed(Linearisation):
    """Finds each direction by a quadratic programme over all the limits."""

    def __init__(self, point: Trajectory) -> None:
        super().__init__(point)
        self.problem = point.system.problem
        self._parts: dict[bool, tuple[Array | None, Array | None]] = {}

    def direction(self, damping: float, *, exact: bool) -> Direction | None:
        """The damped model's minimiser within the limits, if that descends."""
        point, problem, system = self.point, self.problem, self.point.system
        if exact not in self._parts:
            self._parts[exact] = self._hessian(exact)
        rows, matrix = self._parts[exact]
        H = Quadratic((1 + damping) * problem.metric, rows, matrix=matrix)
        found = minimise(problem.limits, point.pulse, point.gradient, H, system.forces)
        if found is None or not problem.limits.holds(point.pulse + found.step, problem.scales):
            return None
        step, forces, slope = found.step, found.forces, float(np.vdot(point.gradient, found.step))
        if not slope < 0:
            return None
        system.forces, balance = forces, point.gradient + H(step)

        def bend(length: float, end: Array) -> Change:
            base, gradient = point.pulse + length * step, length * balance + self._pulled(end)
            again = minimise(problem.limits, base, gradient, H, length * forces)
            if again is None or not problem.limits.holds(base + again.step, problem.scales):
                return self._change(0 * step)
            return self._change(again.step)

        return Direction(self._change(step), slope, bend)

    def _change(self, step: Array) -> Change:
        z = self.point.moved_by(self.problem.limits.filtered(step))
        reach = np.sqrt(np.sum(z * z, axis=(1, 2, 3)).max() / z.shape[1])
        return Change(step, z[-1], float(reach))

    def _pulled(self, end: Array) -> Array:
        """The gradient of ⟨end, z_N⟩ by the pulse."""
        system, sources = self.point.system, self.point.system.blank()
        sources[-1] = end
        costates = system.sweep(self.point.exponents, sources, -1).states
        return self.problem.limits.pulled_back(paired(self.point.B, costates[1:]))

    def _hessian(self, exact: bool) -> tuple[Array | None, Array | None]:
        """Without the metric: as rows whose squares sum to it, or else as a matrix."""
        frame, P, (intervals, controls) = self.frame, self.terminal(exact), self.problem.shape
        if not exact and not frame.F.size and 2 * len(P) < intervals * controls:
            values, vectors = np.linalg.eigh(P)
            kept = values > len(P) * EPSILON * values[-1]
            roots = np.ascontiguousarray((vectors[:, kept] * np.sqrt(values[kept])).T)
            rows = plain.at_the_end(roots, frame.transitions, self.B)
            return self._unfiltered(rows.reshape(len(rows), -1)), None
        H = plain.condensed(P, frame.transitions, frame.F, self.B, self.S if exact else self.B[:0])
        if exact:
            every = np.arange(intervals)
            H.reshape(intervals, controls, intervals, controls)[every, :, every] += self.point.R
        return None, self._unfiltered(self._unfiltered(H).T)

    def _unfiltered(self, rows: Array) -> Array:
        """Rows of slopes by the filtered pulse, as slopes by the pulse."""
        columns = rows.T.reshape(*self.problem.shape, -1)
        return np.ascontiguousarray(
            self.problem.limits.pulled_back(columns).reshape(rows.T.shape).T
        )

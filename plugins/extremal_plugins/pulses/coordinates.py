"""Coordinates for the changes z of the states, in which the Riccati recursion is cheap.

A frame takes arrays of shape (times, columns, members, rows, width) to flat coordinates, and keeps
inner products with every z that a pulse can cause.
"""

import numpy as np

from extremal import Array
from extremal_plugins.pulses.trajectory import Trajectory

LAST = slice(-1, None)


class Frame:
    """The states' own coordinates."""

    def __init__(self, point: Trajectory) -> None:
        self.system = point.system
        members, _, width = self.system.shape
        self.transitions = np.empty((0, members, width, width))
        """U_k for each interval, or nothing if they are the identity."""
        self.F = np.empty((len(point.states), members, 0, width))
        """The running cost's curvature at each time is FᵀF."""

    def inward(self, columns: Array, times: slice) -> Array:
        """The coordinates, as (times, columns, size), of states that belong to these times."""
        return np.ascontiguousarray(columns.reshape(*columns.shape[:2], -1))

    def outward(self, final: Array) -> Array:
        """The changes of the final state whose coordinates are these rows."""
        return final.reshape(-1, *self.system.shape)

    def pushes(self, states: Array) -> Array:
        """The coordinates of G_j·x for each time and control, on any further axes."""
        pushed = states @ self.system.forward.controls
        pushed = pushed.reshape(*states.shape[:3], -1, states.shape[3])
        return self.inward(np.moveaxis(pushed, 3, 1), slice(None))


class _Open(Frame):
    """A propagator with losses may be nearly singular, so the transitions stay."""

    def __init__(self, point: Trajectory) -> None:
        super().__init__(point)
        members, _, width = self.system.shape
        images = np.tile(np.eye(width), (len(point.states), members, 1, 1))
        self.system.sweep(point.exponents, images, 0)
        self.transitions = np.ascontiguousarray(images.swapaxes(2, 3))
        self.F = np.ascontiguousarray(
            np.sqrt(self.system.weighted(np.ones(1))) * self.system.forbidden
        )


class _Final(Frame):
    """Each z is carried to the final time by the current pulse, so the transitions are trivial."""

    def __init__(self, point: Trajectory) -> None:
        super().__init__(point)
        system, (members, _, width) = self.system, self.system.shape
        basis = np.zeros((len(point.states), members, width // 2, width))
        basis[-1] = np.eye(width)[::2]
        system.sweep(point.exponents, basis, -1)
        basis[..., 1::2] *= -1
        self.onwards = basis.view(complex).swapaxes(2, 3)
        if len(system.forbidden):
            carried = (system.forbidden.view(complex) @ self.onwards).view(float)
            self.F = np.ascontiguousarray(np.sqrt(system.weighted(np.ones(1))) * carried)

    def inward(self, columns: Array, times: slice) -> Array:
        carried = columns.view(complex) @ self.onwards[times, None]
        return super().inward(carried.view(float), times)


class _Algebra(Frame):
    """Where the state is a whole unitary X, z = C·X with a skew-Hermitian C that does not move.

    Its coordinates are Re C + Im C, which are half as many as those of z.
    """

    def __init__(self, point: Trajectory) -> None:
        super().__init__(point)
        self.unitaries = np.sqrt(self.system.shape[1]) * point.states.view(complex)

    def inward(self, columns: Array, times: slice) -> Array:
        stacked = np.moveaxis(columns.view(complex), 2, 1)
        flat = stacked.reshape(*stacked.shape[:2], -1, stacked.shape[-1])
        C = (flat @ self.unitaries[times].conj().swapaxes(2, 3)).reshape(stacked.shape)
        skew = (C.real + C.imag + (C.imag - C.real).swapaxes(3, 4)) / 2
        return super().inward(np.moveaxis(skew, 1, 2), times)

    def pushes(self, states: Array) -> Array:
        """Their C is skew-Hermitian as it is, which saves most of the copying in `inward`."""
        times, members, rows, width = states.shape
        lines = states.swapaxes(0, 1).reshape(members, -1, width)
        pushed = (lines @ self.system.forward.controls).reshape(members, times, -1, width)
        # Re C + Im C is the real inner product with (1 + i) times each row of the unitary.
        mixed = ((1 + 1j) * self.unitaries).view(float).swapaxes(2, 3)
        sums = pushed.swapaxes(0, 1) @ np.ascontiguousarray(mixed)
        return np.asarray(np.moveaxis(sums.reshape(times, members, rows, -1, rows), 3, 1))

    def outward(self, final: Array) -> Array:
        R = final.reshape(-1, *self.unitaries.shape[1:])
        C = (1 + 1j) / 2 * R - (1 - 1j) / 2 * R.swapaxes(2, 3)
        return np.asarray(C @ self.unitaries[-1]).view(np.float64)


def frame_at(point: Trajectory) -> Frame:
    """The cheapest frame that suits the system."""
    _, rows, width = point.system.shape
    if not point.system.problem.dynamics.is_unitary:
        return _Open(point)
    whole = 2 * rows == width and not len(point.system.forbidden)
    return _Algebra(point) if whole else _Final(point)

"""A pulse as a Hamiltonian for QuTiP, which is needed only here."""

from __future__ import annotations

from bisect import bisect_right
from typing import TYPE_CHECKING

import attrs

from extremal.problems.pulses.matrices import Matrix
from extremal.protocols import Array
from extremal.registry.selection import require

if TYPE_CHECKING:
    from qutip import QobjEvo


@attrs.frozen(eq=False)
class _Steps:
    """A function of time that is constant on each interval, and keeps its end values outside.

    QuTiP's own interpolation takes any grid for even whose steps differ by less than 1e-8.
    """

    jumps: list[float]
    values: list[float]

    def at(self, t: float) -> float:
        return self.values[bisect_right(self.jumps, t)]


def hamiltonian(terms: list[Matrix], times: Array, amplitudes: Array, space: object) -> QobjEvo:
    """terms_0 + Σ amplitudes_j(t)·terms_j, on QuTiP's `space`, or a list of sizes."""
    require("qutip", "to_qutip")
    from qutip import Qobj, QobjEvo

    constant, *driven = (Qobj(H, dims=[space, space]) for H in terms)
    steps = (_Steps(times[1:-1].tolist(), column.tolist()) for column in amplitudes.T)
    return QobjEvo([constant, *([H, f.at] for H, f in zip(driven, steps, strict=True))])

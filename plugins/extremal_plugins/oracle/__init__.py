"""Oracles for functions that the user gives."""

from typing import TYPE_CHECKING

from extremal import Implementation
from extremal_plugins.exports import on_demand

_ORACLES = {
    "Smooth": [
        ("closed-form", "given:Given", 100, "the problem's own derivatives"),
        ("jax", "automatic:Jax [jax]", 50, "automatic differentiation, in double precision"),
    ],
    "EqualityConstrained": [
        ("reduced-gradient", "reduced:ReducedGradient", 110, "by the adjoint equation")
    ],
    "Differentiable": [
        ("finite-difference", "differences:FiniteDifference", 10, "differences of the value")
    ],
}
IMPLEMENTATIONS = Implementation.table(__name__, "oracle", _ORACLES)

__all__ = ["FiniteDifference", "Given", "Jax", "ReducedGradient"]

if TYPE_CHECKING:
    from extremal_plugins.oracle.automatic import Jax
    from extremal_plugins.oracle.differences import FiniteDifference
    from extremal_plugins.oracle.given import Given
    from extremal_plugins.oracle.reduced import ReducedGradient
else:
    __getattr__, __dir__ = on_demand(__name__, IMPLEMENTATIONS)

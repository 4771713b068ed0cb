"""Feedback design. The descent solvers serve `LQR` too, through these oracles."""

from typing import TYPE_CHECKING

from extremal import Implementation
from extremal_plugins.exports import on_demand

_SOLVERS = {
    "LQR": [
        ("feedthrough", "feedthrough:Feedthrough", 110, "with D: by way of the plant without it"),
        ("riccati", "riccati:Riccati", 100, "state feedback, by doubling and Kleinman's iteration"),
        ("multistart", "multistart:Multistart", 90, "local searches from seeded stabilising gains"),
    ],
    "ControllerDesign": [
        ("multistart", "tuner:Tuner", 100, "nonsmooth BFGS from seeded controllers, best first")
    ],
    "StabilisingGain": [
        ("shift", "shift:Shift", 100, "optimises for A − sI while s falls to zero")
    ],
}
_ORACLES = {
    "LQR": [("closed-form", "oracle:ClosedForm", 100, "Lyapunov equations, from one Schur form")]
}
IMPLEMENTATIONS = [
    *Implementation.table(__name__, "solver", _SOLVERS),
    *Implementation.table(__name__, "oracle", _ORACLES),
]

__all__ = ["ClosedForm", "Feedthrough", "Multistart", "Riccati", "Shift", "Tuner"]

if TYPE_CHECKING:
    from extremal_plugins.feedback.feedthrough import Feedthrough
    from extremal_plugins.feedback.multistart import Multistart
    from extremal_plugins.feedback.oracle import ClosedForm
    from extremal_plugins.feedback.riccati import Riccati
    from extremal_plugins.feedback.shift import Shift
    from extremal_plugins.feedback.tuner import Tuner
else:
    __getattr__, __dir__ = on_demand(__name__, IMPLEMENTATIONS)

"""The max-plus method of Gaubert, Qu and Sridharan, and the rules that prune it."""

from typing import TYPE_CHECKING

from extremal import Implementation
from extremal_plugins.exports import on_demand

_SOLVERS = {
    "GateSynthesis SwitchedLQ": [
        ("max-plus", "propagation:Propagate", 100, "propagates and prunes, step by step")
    ],
    "Pruning": [
        ("lossless", "rules:Lossless", 100, "drops only what is nowhere the lowest"),
        ("k-center", "rules:KCenter", 90, "covers the witness points greedily"),
        ("most-important", "rules:MostImportant", 80, "keeps the largest importance metrics"),
    ],
}
IMPLEMENTATIONS = Implementation.table(__name__, "solver", _SOLVERS)

__all__ = ["KCenter", "Lossless", "MostImportant", "Propagate"]

if TYPE_CHECKING:
    from extremal_plugins.maxplus.propagation import Propagate
    from extremal_plugins.maxplus.rules import KCenter, Lossless, MostImportant
else:
    __getattr__, __dir__ = on_demand(__name__, IMPLEMENTATIONS)

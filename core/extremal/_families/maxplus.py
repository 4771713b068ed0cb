"""The names that this family adds to `extremal`."""

from extremal.problems.gate_synthesis import GateSequence, GateSynthesis, GateValueFunction
from extremal.problems.importance import Importance, ImportanceResult
from extremal.problems.master import BundleMaster, BundleMasterResult
from extremal.problems.maxplus import MaxPlusResult
from extremal.problems.nonsmooth import Nonsmooth, NonsmoothResult
from extremal.problems.pruning import Pruning, PruningResult
from extremal.problems.stored_functions import load_value_function
from extremal.problems.switched_lq import QuadraticValueFunction, SwitchedLQ
from extremal.problems.value_function import ValueFunction

__all__ = [
    "BundleMaster",
    "BundleMasterResult",
    "GateSequence",
    "GateSynthesis",
    "GateValueFunction",
    "Importance",
    "ImportanceResult",
    "MaxPlusResult",
    "Nonsmooth",
    "NonsmoothResult",
    "Pruning",
    "PruningResult",
    "QuadraticValueFunction",
    "SwitchedLQ",
    "ValueFunction",
    "load_value_function",
]

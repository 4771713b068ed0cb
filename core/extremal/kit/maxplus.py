"""What the solvers of `GateSynthesis` and `SwitchedLQ` work with."""

from extremal.problems.maxplus.propagation import MaxPlus

__all__ = ["MaxPlus"]

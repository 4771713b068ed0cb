"""The names that this family adds to `extremal`. Those of lifts are in `extremal.lifts`."""

from extremal.problems.conic import Conic, ConicResult

__all__ = ["Conic", "ConicResult"]

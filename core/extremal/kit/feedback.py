"""What the solvers of `LQR` work with."""

from extremal.problems.feedback.closed_loop import ClosedLoop
from extremal.problems.feedback.plant import Plant

__all__ = ["ClosedLoop", "Plant"]

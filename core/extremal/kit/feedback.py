"""What the solvers of `LQR` and `ControllerDesign` work with."""

from extremal.problems.feedback.closed_loop import ClosedLoop
from extremal.problems.feedback.merit import Candidate
from extremal.problems.feedback.plant import Plant
from extremal.problems.feedback.systems import System
from extremal.problems.feedback.tuning import Tuning

__all__ = ["Candidate", "ClosedLoop", "Plant", "System", "Tuning"]

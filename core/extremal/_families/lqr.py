"""The names that this family adds to `extremal`."""

from extremal.problems.equality import EqualityConstrained, EqualityConstrainedResult
from extremal.problems.feedback.lqr import LQR, LQRResult
from extremal.problems.feedback.stabilising import StabilisingGain, StabilisingGainResult

__all__ = [
    "LQR",
    "EqualityConstrained",
    "EqualityConstrainedResult",
    "LQRResult",
    "StabilisingGain",
    "StabilisingGainResult",
]

"""The names that this family adds to `extremal`."""

from extremal.problems.feedback.lqr import LQR, LQRResult, StabilisingGain, StabilisingGainResult

__all__ = ["LQR", "LQRResult", "StabilisingGain", "StabilisingGainResult"]

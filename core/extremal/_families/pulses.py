"""The names that this family adds to `extremal`."""

from extremal.problems.pulses.problems import GatePulse, StateTransfer
from extremal.problems.pulses.result import PulseResult

__all__ = ["GatePulse", "PulseResult", "StateTransfer"]

"""How far a bundle method trusts its model: a proximal step, or a radius."""

from typing import NamedTuple, Protocol

import attrs

PATIENCE = 3
"""Steps of one kind in a row, after which the proximity is changed."""


class Trial(NamedTuple):
    """How a step turned out. All is relative to the decrease that the model predicted."""

    gain: float
    """The decrease of f."""
    error: float
    """How far the new cut lies below f at the old centre."""
    length: float
    """The length of the step itself."""


class Proximity(Protocol):
    """`size` is the step or the radius. The method itself scales it, when rounding gets close."""

    size: float

    @property
    def proximal(self) -> bool:
        """Whether `size` is a step."""

    def accepts(self, trial: Trial) -> bool:
        """Adapt the size, and say whether the centre moves."""


@attrs.define
class Step:
    """Kiwiel's proximity control: the step that a parabola through the trial would have chosen."""

    size: float
    descent: float
    streak: int = 0
    """Serious steps in a row if positive, null steps if negative."""
    proximal: bool = True

    def accepts(self, trial: Trial) -> bool:
        serious = trial.gain >= self.descent
        self.streak = max(self.streak, 0) + 1 if serious else min(self.streak, 0) - 1
        factor = min(max(0.5 / max(1 - trial.gain, 0.05), 0.1), 10.0)
        if serious and self.streak > 1 and trial.gain >= 0.5:
            self.size, self.streak = self.size * factor, 1
        elif self.streak > PATIENCE:
            self.size, self.streak = self.size * 2, 1
        elif self.streak < -PATIENCE and trial.error > 10:
            self.size, self.streak = self.size * factor, -1
        return serious


@attrs.define
class Radius:
    """A trust region that grows after a good step to its edge, and shrinks after bad ones."""

    size: float
    descent: float
    adapt: bool
    failures: int = 0
    proximal: bool = False

    def accepts(self, trial: Trial) -> bool:
        serious = trial.gain > self.descent
        self.failures = 0 if serious else self.failures + (trial.gain < 0)
        if self.adapt and serious and trial.length > 0.9 * self.size:
            self.size *= 4 if trial.gain > 0.9 else 1.5
        elif self.adapt and self.failures >= PATIENCE and trial.error > 3:
            self.size, self.failures = min(self.size, 2 * trial.length) / min(1 - trial.gain, 4), 0
        return serious

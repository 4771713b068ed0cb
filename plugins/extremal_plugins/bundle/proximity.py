"""How far a bundle method trusts its model: a proximal step, or a radius."""

import math
from typing import NamedTuple, Protocol

import attrs

PATIENCE = 3
"""Steps of one kind in a row, after which the proximity is changed."""

COOLING, WARMING = 0.985, 1.05
"""The factors of a null step and of a serious step, while a bundle aggregates."""

OUTGROWN, LEANER = 0.75, 4
"""Once this share of a first bundle is active, it shrinks by this factor for one round."""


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
class Annealing:
    """The control of a bundle that is too small for its cuts, and aggregates.

    Its model is poor, so that long steps fail for thousands of iterations and a step that follows
    single trials collapses. So the step falls slowly through every scale, a *round*, and then the
    next round starts over with all the room for cuts.
    """

    room: int
    most: int
    top: float = 0.0
    """The step at which this round began, or zero before the first aggregation."""
    value: float = 0.0
    """That of f at the time."""

    def is_outgrown(self, active: int) -> bool:
        """Whether so many cuts are active that the first round should begin, with few."""
        if outgrown := not self.top and self.room < self.most and active > OUTGROWN * self.room:
            self.room //= LEANER
        return outgrown

    def cool(self, size: float, value: float, serious: bool) -> float:
        """The next size."""
        if not self.top:
            self.top, self.value = size, value
        return size * (WARMING if serious else COOLING)

    def reheat(self, size: float, value: float, noticeable: float) -> float | None:
        """The size for a new round, or None if the last had all the room, and was in vain."""
        if self.room == self.most and self.value - value <= noticeable:
            return None
        self.room, self.value = self.most, value
        return math.sqrt(math.sqrt(size * self.top) * self.top)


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

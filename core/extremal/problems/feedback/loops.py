"""The closed loops of one problem, which its solvers, oracles and certificate share."""

from functools import cached_property
from typing import Self

import numpy as np

from extremal.problems.feedback.closed_loop import ClosedLoop
from extremal.problems.feedback.plant import Plant
from extremal.protocols import Array

REMEMBERED = 3


class Loops:
    """Closes the loop of one plant, and remembers the last few, so that a point costs one Schur."""

    def __init__(self, plant: Plant, balanced: bool = True, checked: bool = True) -> None:
        self._plant, self._balanced, self.checked = plant, balanced, checked
        self._recent: tuple[tuple[bytes, ClosedLoop], ...] = ()

    @cached_property
    def plant(self) -> Plant:
        """In balanced units, which are found on first use."""
        with np.errstate(all="ignore"):
            return self._plant if self._balanced else self._plant.balanced()

    def __call__(self, K: Array) -> ClosedLoop:
        K = np.array(K, dtype=float, order="C")
        key, recent = K.tobytes(), self._recent
        for known, loop in recent:
            if known == key:
                return loop
        loop = ClosedLoop(self.plant, K)
        # Replacing the tuple whole keeps this safe among threads.
        self._recent = ((key, loop), *recent[: REMEMBERED - 1])
        return loop

    def __reduce__(self) -> tuple[type[Self], tuple[Plant, bool, bool]]:
        return type(self), (self._plant, self._balanced, self.checked)

"""Matrix arithmetic with about 22 digits, for residuals that cancel in double precision.

A product splits its factors so that the leading parts multiply without any rounding (Ozaki, Ogita,
Oishi and Rump). It therefore costs three ordinary products, on every platform.
"""

from __future__ import annotations

import attrs
import numpy as np

from extremal.protocols import Array


@attrs.frozen
class Twofold:
    """The matrix high + low, where `low` is far the smaller."""

    high: Array
    low: Array

    @classmethod
    def of(cls, M: Array) -> Twofold:
        return cls(M, np.zeros(M.shape))

    @property
    def T(self) -> Twofold:
        return Twofold(self.high.T, self.low.T)

    def rounded(self) -> Array:
        return self.high + self.low

    def plus(self, *others: Twofold) -> Twofold:
        """The sum, by Knuth's error-free addition."""
        high, low = self.high, self.low
        for other in others:
            total = high + other.high
            part = total - high
            high, low = total, low + other.low + ((high - (total - part)) + (other.high - part))
        return Twofold(high, low)

    def __neg__(self) -> Twofold:
        return Twofold(-self.high, -self.low)

    def __matmul__(self, other: Twofold) -> Twofold:
        bits = (53 - len(other.high).bit_length()) // 2
        left, right = _leading(self.high, 1, bits), _leading(other.high, 0, bits)
        rest = left @ (other.high - right + other.low)
        rest += (self.high - left + self.low) @ (other.high + other.low)
        return Twofold.of(left @ right).plus(Twofold.of(rest))


def _leading(M: Array, axis: int, bits: int) -> Array:
    """M rounded to a grid that gives the largest entry along `axis` this many bits."""
    exponents = np.frexp(np.abs(M).max(axis=axis, keepdims=True))[1] - bits
    return np.asarray(np.ldexp(np.round(np.ldexp(M, -exponents)), exponents))

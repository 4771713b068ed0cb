"""How fast a function of time varies, from samples that no period can hide between."""

from collections.abc import Callable

import numpy as np

from extremal.basics import Array

FEWEST, USUAL, MOST = 1 << 10, 1 << 14, 1 << 18
MOST_NUMBERS = 1 << 25
NOTICEABLE = 0.1
"""A feature counts if it stands out by this share of the range of its entry."""


def irregular(count: int) -> Array:
    """Increasing points of [0, 1] with both ends: one at random in each of equal cells."""
    inner = (np.arange(count - 2) + np.random.default_rng(count).random(count - 2)) / (count - 2)
    return np.concatenate([[0.0], inner, [1.0]])


def affordable(entries: int) -> int:
    """How many samples to search for a short pulse in, if each has so many entries."""
    return min(max(1 << (MOST_NUMBERS // 16 // entries).bit_length(), FEWEST), USUAL)


def variation(function: Callable[[Array], Array], duration: float) -> float:
    """One over the longest time, on [0, duration], within which nothing comes and goes.

    That is about 1.6ω for a sine, and 2/w for a pulse of width w. A single jump does not count.
    `function` gives an array for each of some times. A feature that is narrower than two samples
    may be missed. The rate is infinite if no affordable sampling resolves it.
    """
    count = affordable(function(np.zeros(1)).size)
    while duration > 0:
        values = function(duration * irregular(count)).reshape(count, -1)
        noise = 1e-9 * np.abs(values).max(axis=0) + 1e-14 * np.abs(values).max()
        varies = (spread := np.ptp(values, axis=0)) > noise
        stride = _longest_stride(values[:, varies], (NOTICEABLE * spread + noise)[varies])
        if stride >= count // 2:
            break
        if stride >= 2:
            return count / stride / duration
        count *= 4
        if count > MOST or count * values.shape[1] > MOST_NUMBERS:
            return np.inf
    return 0.0


def _longest_stride(values: Array, slack: Array) -> int:
    """The largest power of two such that each sample lies between those that far to both sides."""
    stride, last = 1, len(values) - 1
    while stride < len(values):
        before, after = (
            values[np.clip(np.arange(len(values)) + s, 0, last)] for s in (-stride, stride)
        )
        beyond = np.maximum(values - np.maximum(before, after), np.minimum(before, after) - values)
        if (beyond > slack).any():
            break
        stride *= 2
    return stride // 2

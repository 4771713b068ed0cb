"""The time grid, and what is given on it for each control: weights, guesses and bounds."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from extremal.basics import inputs
from extremal.convex.sets import Box
from extremal.errors import InputError, describe
from extremal.protocols import Array

Curve: TypeAlias = ArrayLike | Callable[[float], ArrayLike]
Signal: TypeAlias = Curve | Sequence[Curve]
Limits: TypeAlias = Sequence[float | None]
Bounds: TypeAlias = Box | ArrayLike | Limits | Sequence[Limits | None]

FEWEST_MODES, MOST_MODES = 4, 512
"""The number of sine waves in a random pulse."""


def grid(value: object) -> Array:
    """The ends of the intervals."""
    times = inputs.vector(value, "times")
    if times.size < 2:
        raise InputError("times must hold the ends of the intervals, so at least two numbers")
    rising = np.diff(times) > 0
    if not rising.all():
        k = int(rising.argmin())
        raise InputError(
            f"times must increase; times[{k}] is {times[k]:g}, and the next is {times[k + 1]:g}"
        )
    return times


def sampled(value: object, name: str, times: Array, controls: int) -> Array:
    """A row for each interval and a column for each control. A function is read at midpoints."""
    intervals = len(times) - 1
    if callable(value):
        values = _at_midpoints(value, name, times, controls)
    elif isinstance(value, list | tuple) and any(map(callable, value)):
        if len(value) != controls:
            raise InputError(f"{name} lists {len(value)} functions for {controls} controls")
        values = np.hstack([sampled(v, f"{name}[{j}]", times, 1) for j, v in enumerate(value)])
    else:
        values = inputs.array(value, name)
    if values.shape == (intervals,):
        values = values[:, None]
    elif intervals != controls and values.shape in ((1, intervals), (controls, 1)):
        values = values.T  # A file holds a vector as a row or as a column.
    shapes = (), (1, 1), (controls,), (1, controls), (intervals, 1), (intervals, controls)
    if values.shape not in shapes:
        raise InputError(
            f"{name} must have a row for each of the {intervals} intervals of times, and a column "
            f"for each of the {controls} controls or one for all; it has shape {values.shape}"
        )
    return inputs.frozen(np.array(np.broadcast_to(values, (intervals, controls)), order="C"))


def _at_midpoints(
    function: Callable[[float], object], name: str, times: Array, controls: int
) -> Array:
    try:
        rows = [function(t) for t in times[:-1] + np.diff(times) / 2]
    except TypeError as error:
        raise InputError(f"{name} must be a function of time alone; {describe(error)}") from error
    values = inputs.array(rows, name).reshape(len(rows), -1)
    if values.shape[1] not in (1, controls):
        raise InputError(
            f"{name} must return one number, or one for each of the {controls} controls; "
            f"it returns {values.shape[1]}"
        )
    return values


def weights(value: object, times: Array, controls: int) -> Array:
    """A positive signal."""
    weight = sampled(value, "weight", times, controls)
    if (weight <= 0).any():
        raise InputError(f"weight must be positive; {inputs.first('weight', weight, weight <= 0)}")
    return weight


def limits(value: object, controls: int) -> Array:
    """(low, high) for each control, from such pairs, one for all, a Box or a largest |u|."""
    if isinstance(value, Box):
        value = np.column_stack([value.lower, value.upper])
    pairs = inputs.array(_without_none(value), "bounds", infinite=True)
    if pairs.shape in ((), (1, 1)):
        pairs = np.array([-1, 1]) * pairs.item()
    if pairs.shape not in ((2,), (1, 2), (controls, 2)):
        raise InputError(
            "bounds must be a number, a pair (low, high), or a pair for each of the "
            f"{controls} controls; it has shape {pairs.shape}"
        )
    pairs = np.array(np.broadcast_to(pairs, (controls, 2)))
    for j, (low, high) in enumerate(pairs):
        if low > high or low == np.inf or high == -np.inf:
            raise InputError(f"bounds leave no value for control {j}; they are ({low:g}, {high:g})")
    return inputs.frozen(pairs)


def _without_none(value: object) -> object:
    """None stands for no limit, as a pair or as one of its ends."""
    free = -np.inf, np.inf
    if not isinstance(value, list | tuple):
        return free if value is None else value
    if len(value) == 2 and not any(isinstance(end, list | tuple | np.ndarray) for end in value):
        return [far if end is None else end for end, far in zip(value, free, strict=True)]
    return [_without_none(pair) for pair in value]


def random_pulse(times: Array, controls: int, bandwidth: float, seed: int) -> Array:
    """Sine waves of about unit height that vanish at both ends, with frequencies to `bandwidth`.

    A pulse moves a transition only if it holds that frequency, so all of them are present.
    """
    rng = np.random.default_rng(inputs.integer(seed, "seed", low=0))
    duration, intervals = times[-1] - times[0], len(times) - 1
    highest = int(min(FEWEST_MODES + bandwidth * duration / np.pi, intervals))
    modes = 1 + rng.permutation(highest)[:MOST_MODES]
    phases = np.pi * (times[:-1] + np.diff(times) / 2 - times[0]) / duration
    pulse = np.zeros((intervals, controls))
    for mode in modes:
        pulse += np.outer(np.sin(mode * phases), rng.normal(size=controls))
    return pulse

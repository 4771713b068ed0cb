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
Ends: TypeAlias = Sequence[Curve | None]
Bounds: TypeAlias = Box | Curve | Ends | Sequence[Box | Ends | None]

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


def midpoints(times: Array) -> Array:
    """The middle of each interval."""
    return times[:-1] + np.diff(times) / 2


def sampled(
    value: object, name: str, times: Array, controls: int, *, infinite: bool = False
) -> Array:
    """A row for each interval and a column for each control.

    A function is read at the midpoints, and values on `times` are averaged over each interval.
    """
    intervals = len(times) - 1
    if callable(value):
        values = _at_midpoints(value, name, times, controls)
    elif isinstance(value, list | tuple) and any(map(callable, value)):
        if len(value) != controls:
            raise InputError(f"{name} lists {len(value)} functions for {controls} controls")
        values = np.hstack([sampled(v, f"{name}[{j}]", times, 1) for j, v in enumerate(value)])
    else:
        values = inputs.array(value, name, infinite=infinite)
    if values.shape[:1] == times.shape and values.shape not in ((controls,), (controls, 1)):
        values = values[1:] / 2 + values[:-1] / 2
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
        rows = [function(t) for t in midpoints(times)]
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


def bounds(value: object, times: Array, controls: int) -> tuple[Array, Array]:
    """The least and the greatest value of each control on each interval."""
    low, high = (
        sampled(end, "bounds", times, controls, infinite=True)
        for end in _sides(value, times, controls)
    )
    empty = (low > high) | (low == np.inf) | (high == -np.inf)
    if empty.any():
        k, j = np.argwhere(empty)[0]
        place = "" if empty[:, j].all() else f" on interval {k}"
        raise InputError(
            f"bounds leave no value for control {j}{place}; "
            f"they are ({low[k, j]:g}, {high[k, j]:g})"
        )
    return low, high


def _sides(value: object, times: Array, controls: int) -> tuple[object, object]:
    """The lower and the upper bound, each as a signal."""
    intervals = len(times) - 1
    if value is None:
        return -np.inf, np.inf
    if isinstance(value, Box):
        shape = {intervals * controls: (intervals, -1), controls: (1, -1)}.get(value.lower.size, -1)
        return value.lower.reshape(shape).squeeze(), value.upper.reshape(shape).squeeze()
    if callable(value):
        height = sampled(value, "bounds", times, controls)
        return -height, height
    if isinstance(value, list | tuple) and not all(map(np.isscalar, value)):
        lengths = {len(v) for v in value if isinstance(v, list | tuple) or np.ndim(v)}
        is_listed = 2 in lengths or any(isinstance(v, Box) for v in value)
        if len(value) == 2 and not is_listed:
            return -np.inf if value[0] is None else value[0], np.inf if value[1] is None else value[
                1
            ]
        if len(value) == controls:
            low, high = np.concatenate([bounds(each, times, 1) for each in value], axis=2)
            return low, high
        if len(value) == 1:
            return _sides(value[0], times, controls)
    return _columns(inputs.array(value, "bounds", infinite=True), intervals, controls)


def _columns(given: Array, intervals: int, controls: int) -> tuple[Array, Array]:
    """The two sides of an array of pairs, or of the largest magnitudes."""
    if given.shape in ((2,), (1, 2), (controls, 2)):
        return given.reshape(1, -1, 2)[..., 0], given.reshape(1, -1, 2)[..., 1]
    if given.size == 1 or given.shape in ((intervals,), (intervals + 1,), (intervals, 1)):
        return -given.squeeze(), given.squeeze()
    # With two controls, two columns could as well be the largest magnitude of each.
    if given.shape == (intervals, controls, 2) or (given.shape == (intervals, 2) and controls != 2):
        return given[..., 0], given[..., 1]
    raise InputError(
        f"bounds must be a number, a pair (low, high), or a pair for each of the {controls} "
        f"controls, and low and high may have a row for each of the {intervals} intervals; "
        f"it has shape {given.shape}"
    )


def random_pulse(times: Array, controls: int, bandwidth: float, seed: int) -> Array:
    """Sine waves of about unit height that vanish at both ends, with frequencies to `bandwidth`.

    A pulse moves a transition only if it holds that frequency, so all of them are present.
    """
    rng = np.random.default_rng(inputs.integer(seed, "seed", low=0))
    duration, intervals = times[-1] - times[0], len(times) - 1
    highest = int(min(FEWEST_MODES + bandwidth * duration / np.pi, intervals))
    modes = 1 + rng.permutation(highest)[:MOST_MODES]
    phases = np.pi * (midpoints(times) - times[0]) / duration
    pulse = np.zeros((intervals, controls))
    for mode in modes:
        pulse += np.outer(np.sin(mode * phases), rng.normal(size=controls))
    return pulse

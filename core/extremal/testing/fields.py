"""The law of `verify` itself: whichever field of a right result is changed, it says no."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Final

import attrs
import numpy as np

from extremal.api import verify
from extremal.basics import inputs
from extremal.errors import ExtremalError, InputError
from extremal.protocols import AnyResult, Problem, R
from extremal.result import Status

OF_THE_RUN: Final = frozenset({"iterations", "oracle_calls", "point_iterations", "solved"})
"""Counts of the work done, which say nothing about the answer."""


def unchecked_fields(problem: Problem[R], result: R, *, seed: int = 0) -> list[str]:
    """The fields of a verified result that can be falsified without `verify` noticing.

    Each field that holds numbers or flags is changed in turn, and so is the status.
    """
    if not (verdict := verify(problem, result)):
        raise InputError(f"result must pass verify; it has {verdict}")

    def passes(name: str, forged: object) -> bool:
        with suppress(ExtremalError), np.errstate(all="ignore"):
            return verify(problem, attrs.evolve(result, **{name: forged})).ok  # type: ignore[arg-type]
        return False

    tried = _forgeries(result, np.random.default_rng(inputs.integer(seed, "seed", low=0)))
    return sorted({name for name, forged in tried if passes(name, forged)})


def _forgeries(result: AnyResult, rng: np.random.Generator) -> Iterator[tuple[str, object]]:
    verdicts = (Status.CONVERGED, Status.INFEASIBLE, Status.UNBOUNDED)
    yield from (("status", status) for status in verdicts if status is not result.status)
    size = _size(result.value)
    for field in attrs.fields(type(result)):
        if field.init and field.name not in OF_THE_RUN:
            for sign in (1, -1):
                forged = _moved(getattr(result, field.name), sign * size, rng)
                if forged is not None:
                    yield field.alias, forged


def _moved(value: object, shift: float, rng: np.random.Generator) -> object:
    """The value with all its numbers moved far in one direction, or None if it has none."""
    if isinstance(value, Mapping):
        moved = {key: _moved(item, shift, rng) for key, item in value.items()}
        return moved if moved and all(item is not None for item in moved.values()) else None
    if not isinstance(value, np.ndarray | np.generic | int | float) or not np.size(value):
        return None
    array = np.asarray(value)
    if array.dtype.kind == "b":
        changed = ~array
    elif array.dtype.kind in "iu":
        changed = array + int(np.sign(shift))
    elif array.dtype.kind in "fc":
        reach = np.sign(shift) * max(abs(shift), _size(array))
        changed = np.where(np.isfinite(array), array, 0) + reach * rng.uniform(1, 2, array.shape)
    else:
        return None
    return changed if isinstance(value, np.ndarray) else changed.item()


def _size(value: object) -> float:
    array = np.asarray(value)
    if array.dtype.kind not in "iufc":
        return 1.0
    return float(np.max(np.abs(array), where=np.isfinite(array), initial=1.0))

"""What a study varies."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Final, Never, Protocol, TypeAlias

import attrs
import numpy as np

from extremal.basics import inputs
from extremal.errors import InputError
from extremal.protocols import AnyResult, Solver

ALL: Final = "all"
MOST_RUNS = 100_000
"""A study plans every run in memory before it starts."""


class _Problem(Protocol):
    @property
    def result_type(self) -> type: ...


Problems: TypeAlias = _Problem | Mapping[str, _Problem] | type | str
Solvers: TypeAlias = Solver[Never, AnyResult] | Mapping[str, object] | str


@attrs.frozen(init=False, eq=False)
class Study:
    """Every combination of problems, solvers, options, parts and seeds.

    Each axis is one value or a list of them.

    Args:
        problems: Problems, mappings of names to problems, the names of samples, classes or their
            names for all the samples of a class, or "all" for every sample.
        solvers: Names, instances, mappings of "name" and options, or "all" for those that accept
            each problem.
        options: The values of each option. A solver that lacks the option runs once, without it.
        using: The choices for each role, or "all". A solver that has no part in that role runs
            once, without it.
        seeds: A seed draws the samples, and goes to the solvers that take one.
        time_limit: Seconds for each run, not counting compilation.
        reference: Seconds that the reference may take on each problem. Zero leaves it out.
    """

    problems: tuple[object, ...]
    solvers: tuple[object, ...]
    options: Mapping[str, tuple[object, ...]]
    using: Mapping[str, tuple[object, ...]]
    seeds: tuple[int, ...]
    time_limit: float
    reference: float

    def __init__(
        self,
        problems: Problems | Iterable[object],
        solvers: Solvers | Iterable[object] = ALL,
        *,
        options: Mapping[str, object] | None = None,
        using: Mapping[str, object] | None = None,
        seeds: int | Iterable[int] = 0,
        time_limit: float = 60,
        reference: float = 10,
    ) -> None:
        axes = _axis(problems, "problems"), _axis(solvers, "solvers"), _axis(seeds, "seeds")
        varied = _axes(options, "options"), _axes(using, "using")
        sizes = [*map(len, axes), *(len(values) for each in varied for values in each.values())]
        check_size(math.prod(sizes))
        self.__attrs_init__(
            *axes[:2],
            *varied,
            tuple(inputs.integer(seed, "a seed", low=0) for seed in axes[2]),
            inputs.positive(time_limit, "time_limit"),
            inputs.number(reference, "reference", low=0),
        )
        if "name" in self.options:
            raise InputError("options: name is no option; list the names in solvers")


def is_all(choice: object) -> bool:
    """Whether a choice is the word for all that accept."""
    return isinstance(choice, str) and choice == ALL


def check_size(runs: int) -> None:
    """Refuse a study that could not be planned."""
    if runs > MOST_RUNS:
        raise InputError(f"a study may have {MOST_RUNS:,} runs, and this one has more; split it")


def _axis(values: object, name: str) -> tuple[object, ...]:
    if isinstance(values, np.ndarray | np.generic):
        values = values.tolist()
    if isinstance(values, str | Mapping | type) or not isinstance(values, Iterable):
        return (values,)
    listed = tuple(
        value.item() if isinstance(value, np.generic) else value
        for value in islice(values, MOST_RUNS + 1)
    )
    if not listed:
        raise InputError(f"{name} must not be empty")
    return listed


def _axes(given: Mapping[str, object] | None, name: str) -> dict[str, tuple[object, ...]]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
        raise InputError(f"{name} must map names to values; it is {given!r:.60}")
    return {key: _axis(values, f"{name}[{key!r}]") for key, values in given.items()}

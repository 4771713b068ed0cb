"""Whether a basis will fit in memory."""

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import numpy as np

import extremal as ex
from extremal.kit.maxplus import MaxPlus

V = TypeVar("V", bound=ex.ValueFunction)

COPIES, PROOF = 10, 1024
"""Of each candidate's matrix during a step, and the bytes of its bounds and its proof."""

MOVING = 4
"""The copies of a moved piece that exist before duplicates are dropped."""

ORDER, WORDS = 1024, (16, 64)
"""The largest order of an element of a finite gate set; the count and length of the test words."""

SETTLED = 1000
"""The pieces from which on the growth of a basis is regular enough to extrapolate."""

GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")

UNKNOWN = 8 << 30
"""The bytes assumed where the system does not tell."""


def available_memory() -> int:
    """The machine's memory, or the limit of this container or process if that is less."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for file in GROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min((limit for limit in limits if limit > 0), default=UNKNOWN)


def is_finite(problem: MaxPlus[V]) -> bool:
    """Whether the steps seem to make finitely many gates: random words then have finite orders."""
    if not isinstance(problem, ex.GateSynthesis):
        return False
    words = np.random.default_rng(0).integers(problem.system.modes, size=WORDS)
    turns = np.angle(np.linalg.eigvals(problem.system.replay(words)[0])) / (2 * np.pi)
    multiples = turns[..., None] * np.arange(1, ORDER + 1)
    return bool((np.abs(multiples - np.rint(multiples)) < 1e-9).any(axis=-1).all())


def check_room(
    problem: MaxPlus[V], sizes: Sequence[int], left: int, memory: float, moving: int | None = None
) -> None:
    """Refuse a run whose largest step, of the `left` that remain, is expected not to fit.

    The growth of a finite gate set ends without warning, so there only the next step counts, in
    which `moving` pieces move.
    """
    system, matrix = problem.system, problem.system.initial().nbytes
    each: float = COPIES * matrix + 24 * problem.steps + PROOF
    if moving is None:
        each *= system.modes
        pieces = max(min(forecast(sizes, left - 1), problem.keep or math.inf), sizes[-1])
    else:
        pieces = sizes[-1]
        each += MOVING * matrix * system.modes * moving / pieces
    if pieces * each > memory:
        most = int(memory // each)
        advice = f"set keep to at most {most:,}" if most else "even keep=1 needs more"
        raise ex.InputError(
            f"the basis would outgrow memory: it holds {sizes[-1]:,} pieces after "
            f"{problem.steps - left} steps, and is heading for {pieces * each / 2**30:.3g} GiB "
            f"of the {memory / 2**30:.3g} GiB there are; {advice}"
        )


def forecast(sizes: Sequence[int], steps: int) -> float:
    """The size of the basis so many steps on, if its rate of growth goes on fading as it has.

    Pruning can hold a basis far below the count of all sequences, so that count would refuse runs
    that fit. This errs on the low side for growth like a power of the steps.
    """
    if len(sizes) < 3 or sizes[-1] < SETTLED or not sizes[-3] < sizes[-2] < sizes[-1]:
        return sizes[-1]
    rate = math.log(sizes[-1] / sizes[-2])
    fading = min(rate / math.log(sizes[-2] / sizes[-3]), 1.0)
    total = steps if fading == 1 else fading * (1 - fading**steps) / (1 - fading)
    return sizes[-1] * math.exp(min(rate * total, 200))

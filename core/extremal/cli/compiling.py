"""extremal compile."""

import time
from contextlib import suppress
from typing import Annotated

import attrs
import typer

from extremal.api import implementations, solve
from extremal.basics.quiet import silenced
from extremal.convex.frames import Frame
from extremal.convex.functions import Function
from extremal.convex.sets import ConvexSet
from extremal.errors import DeclinedError, MissingDependencyError, unknown
from extremal.kit.kernels import Kernel
from extremal.protocols import is_problem
from extremal.registry.compiling import eagerly
from extremal.registry.context import Context
from extremal.registry.records import REFERENCE
from extremal.registry.selection import require

STEPS = 3
"""The iterations after which a solver has used all its loops."""


def compile_all(
    subjects: Annotated[
        list[str] | None, typer.Argument(help="Classes, such as Reach or Box; by default all.")
    ] = None,
) -> None:
    """Fill the cache of compiled code, as for an image or a cluster, so that no run waits."""
    from extremal.testing import samples

    require("numba", "compiled code")
    by_class: dict[str, list[object]] = {}
    for sample in samples(object).values():
        by_class.setdefault(type(sample).__name__, []).append(sample)
    for name in set(subjects or ()) - by_class.keys():
        raise unknown("class", name, by_class)
    for name in subjects or by_class:
        started = time.monotonic()
        for sample in by_class[name]:
            with eagerly(), silenced(), suppress(DeclinedError, MissingDependencyError):
                _exercise(sample)
        if (seconds := time.monotonic() - started) >= 1:
            print(f"{name}: {seconds:.0f} s", flush=True)
    print("the cache is complete")


def _exercise(sample: object) -> None:
    """Take a few steps on a problem, or link each kernel of a function or a set."""
    if is_problem(sample):
        solve(sample, callback=lambda record: record.iteration >= STEPS)
        return
    for record in implementations("prox" if isinstance(sample, Function) else "projection", sample):
        part: object = None
        if record.name != REFERENCE and isinstance(sample, Function):
            part = Context().prox(sample, record.name)
        elif record.name != REFERENCE and isinstance(sample, ConvexSet):
            part = Context().projection(sample, record.name)
        if (kernel := Kernel.offered(part)) and kernel.compilable:
            attrs.evolve(kernel, frame=Frame()).link(1, compiled=True)

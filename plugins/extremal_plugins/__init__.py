"""The implementations that ship with Extremal. They register exactly as a stranger's would.

Each folder is a family, whose `__init__` holds light records in IMPLEMENTATIONS and SAMPLES.
"""

from collections.abc import Iterator
from importlib import import_module
from pkgutil import iter_modules
from types import ModuleType

import extremal as ex


def _families() -> Iterator[ModuleType]:
    return (import_module(family.name) for family in iter_modules(__path__, f"{__name__}."))


@ex.hookimpl
def extremal_implementations() -> Iterator[ex.Implementation]:
    for family in _families():
        yield from family.IMPLEMENTATIONS


@ex.hookimpl
def extremal_samples() -> Iterator[ex.Samples]:
    for family in _families():
        yield from getattr(family, "SAMPLES", ())

"""The judge: short, plain NumPy that every implementation is compared with.

It is written to be read, and shares no numerics with what it judges.
"""

from collections.abc import Iterator
from importlib import import_module
from pkgutil import iter_modules

import extremal as ex
from extremal_reference import catalog


@ex.hookimpl
def extremal_implementations() -> Iterator[ex.Implementation]:
    for family in iter_modules(catalog.__path__, f"{catalog.__name__}."):
        yield from import_module(family.name).IMPLEMENTATIONS

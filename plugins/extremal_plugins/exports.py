"""Lets a family offer its classes without importing them, or cvxpy, until one is asked for."""

import sys
from collections.abc import Callable, Iterable
from pkgutil import resolve_name

from extremal import Implementation


def on_demand(
    family: str, records: Iterable[Implementation]
) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """The `__getattr__` and `__dir__` of a module, for the classes that its records name."""
    targets = {record.target.partition(":")[2]: record.target for record in records}

    def find(name: str) -> object:
        if name not in targets:
            raise AttributeError(f"module {family!r} has no attribute {name!r}")
        return resolve_name(targets[name])

    return find, lambda: [*vars(sys.modules[family]), *targets]

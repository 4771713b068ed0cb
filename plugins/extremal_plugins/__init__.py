"""The implementations that ship with Extremal. They register exactly as a stranger's would."""

from collections.abc import Iterator

import extremal as ex
from extremal_plugins import hopf, oracle, projection, prox


@ex.hookimpl
def extremal_implementations() -> Iterator[ex.Implementation]:
    for family in (hopf, oracle, projection, prox):
        yield from family.IMPLEMENTATIONS

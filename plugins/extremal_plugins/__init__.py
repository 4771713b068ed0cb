"""The implementations that ship with Extremal. They register exactly as a stranger's would.

Each family's `__init__` holds a table of light records, and offers its classes by name:

    from extremal_plugins.descent import Newton
"""

from collections.abc import Iterator
from importlib import import_module

import extremal as ex

FAMILIES = (
    "bundle",
    "composite",
    "conic",
    "descent",
    "feedback",
    "hopf",
    "maxplus",
    "pulses",
    "reach",
)
PARTS = ("oracle", "projection", "prox")


@ex.hookimpl
def extremal_implementations() -> Iterator[ex.Implementation]:
    for folder in (*FAMILIES, *PARTS):
        yield from import_module(f"{__name__}.{folder}").IMPLEMENTATIONS


@ex.hookimpl
def extremal_samples() -> Iterator[ex.Samples]:
    yield from import_module(f"{__name__}.samples").SAMPLES

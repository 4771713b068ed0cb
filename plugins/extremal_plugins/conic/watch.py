"""Runs a solver's compiled code so that the time limit and Ctrl-C hold, whatever it does."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context
from typing import TypeVar

import extremal as ex

T = TypeVar("T")

GLANCE, GRACE = 0.05, 0.5
"""The seconds between looks at the clock; and those that a solver gets to stop by itself."""


def watched(work: Callable[[], T], context: ex.Context) -> T | None:
    """What `work` returns in another thread; or None, if the run halts and it does not follow.

    Then it is left to end by itself, and nothing that it still writes to may be read.
    """
    if context.halted:
        return None
    pool = ThreadPoolExecutor(1)
    future, last = pool.submit(copy_context().run, work), None
    pool.shutdown(wait=False)
    while not future.done():
        try:
            wait([future], GLANCE)
        except KeyboardInterrupt:
            context.halt(ex.Status.INTERRUPTED)
        if context.halted and time.monotonic() > (last := last or time.monotonic() + GRACE):
            return None
    return future.result()

"""Silences the warnings of one thread.

`warnings.catch_warnings` swaps the filters of the whole process, so it silences every thread, and
two threads that leave it in the wrong order silence the process for good.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import cast


class _InThread:
    """Stands where a filter has the pattern of its messages, and matches those of one thread."""

    def __init__(self) -> None:
        self.thread: int | None = threading.get_ident()

    def match(self, _: str) -> bool:
        return threading.get_ident() == self.thread


@contextmanager
def silenced(category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore warnings that this thread issues in the block."""
    pattern, filters = _InThread(), cast("list[object]", warnings.filters)
    entry = "ignore", pattern, category, None, 0
    filters.insert(0, entry)
    try:
        yield
    finally:
        pattern.thread = None  # Another thread may have copied the filters meanwhile.
        with suppress(ValueError):
            filters.remove(entry)

"""One BLAS thread for work on small matrices, which more threads only slow down.

NumPy and SciPy each bring a pool of threads, and the idle one spins on the other's cores.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Protocol


class _Library(Protocol):
    def get_num_threads(self) -> int: ...
    def set_num_threads(self, count: int, /) -> None: ...


class _Limit:
    """The limit is one for the process, so the first user sets it, and the last lifts it."""

    def __init__(self) -> None:
        self.lock, self.users, self.held = threading.Lock(), 0, list[tuple[_Library, int]]()


_LIMIT = _Limit()


@cache
def _libraries() -> list[_Library]:
    import_module("scipy.linalg")  # Only libraries that are loaded can be found.
    controller = import_module("threadpoolctl").ThreadpoolController()
    return list(controller.select(user_api="blas").lib_controllers)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread in this block. It may be nested, and used from several threads."""
    with _LIMIT.lock:
        if not _LIMIT.users:
            _LIMIT.held = [(each, n) for each in _libraries() if (n := each.get_num_threads()) > 1]
            for library, _ in _LIMIT.held:
                library.set_num_threads(1)
        _LIMIT.users += 1
    try:
        yield
    finally:
        with _LIMIT.lock:
            _LIMIT.users -= 1
            for library, count in () if _LIMIT.users else _LIMIT.held:
                library.set_num_threads(count)

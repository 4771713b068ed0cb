"""One BLAS thread for work on small matrices, which more threads only slow down.

NumPy and SciPy each bring a pool of threads, and the idle one spins on the other's cores.
"""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache
from importlib import import_module
from typing import Protocol


class _Controller(Protocol):
    def limit(self, *, limits: int, user_api: str) -> AbstractContextManager[object]: ...


class _Limit:
    """The limit is one for the process, so the first user sets it, and the last lifts it."""

    def __init__(self) -> None:
        self.lock, self.users, self.held = threading.Lock(), 0, ExitStack()


_LIMIT = _Limit()


@cache
def _controller() -> _Controller:
    import_module("scipy.linalg")  # Only libraries that are loaded can be found.
    controller: _Controller = import_module("threadpoolctl").ThreadpoolController()
    return controller


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread in this block. It may be nested, and used from several threads."""
    with _LIMIT.lock:
        if not _LIMIT.users:
            _LIMIT.held.enter_context(_controller().limit(limits=1, user_api="blas"))
        _LIMIT.users += 1
    try:
        yield
    finally:
        with _LIMIT.lock:
            _LIMIT.users -= 1
            if not _LIMIT.users:
                _LIMIT.held.close()

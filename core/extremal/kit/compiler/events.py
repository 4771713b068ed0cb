"""Notices when numba compiles, rather than reads its cache."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache


@contextmanager
def listening(
    on_pass: Callable[[], object], on_lock: Callable[[int], object] = lambda _: None
) -> Iterator[None]:
    """Call `on_pass` as compilation goes on, and `on_lock(±1)` as numba takes or frees its lock."""
    from numba.core import event

    class Listener(event.Listener):
        def __init__(self, tell: Callable[[int], object]) -> None:
            self.tell = tell

        def on_start(self, _: object) -> None:
            self.tell(+1)

        def on_end(self, _: object) -> None:
            self.tell(-1)

    with (
        event.install_listener("numba:run_pass", Listener(lambda step: step > 0 and on_pass())),
        event.install_listener("numba:compiler_lock", Listener(on_lock)),
    ):
        yield


@cache
def announce() -> None:
    """Say, once, that a wait is coming."""
    notice = "extremal: compiling; this takes some seconds, and is then cached"
    print(notice, file=sys.stderr, flush=True)

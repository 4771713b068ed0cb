"""Notices when numba compiles, rather than reads its cache."""

import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from types import FrameType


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


@contextmanager
def interruptible() -> Iterator[None]:
    """Hold back a Ctrl-C that arrives inside LLVM, whose callbacks would swallow the exception."""
    usual, held = signal.getsignal(signal.SIGINT), list[int]()
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return

    def handle(number: int, frame: FrameType | None) -> None:
        modules = (each.f_globals.get("__name__", "") for each, _ in traceback.walk_stack(frame))
        if any(name.startswith("llvmlite.binding") for name in modules):
            held.append(number)
        else:
            usual(number, frame)

    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if held:
            usual(held[0], None)

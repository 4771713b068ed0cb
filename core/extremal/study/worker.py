"""The process in which plugins run, so that a hang or a crash costs one run.

It reads tasks from standard input, and writes messages to standard output, all as pickles. Its
supervisor kills it once the seconds of its latest ALLOW have passed.
"""

import os
import pickle
import sys
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from queue import SimpleQueue
from types import ModuleType
from typing import BinaryIO, Final, NamedTuple, cast

from extremal.errors import ConvergenceWarning, DeclinedError, MissingDependencyError, describe
from extremal.kit.compiler.events import listening
from extremal.registry.compiling import eagerly
from extremal.registry.discovery import Registry
from extremal.registry.records import Implementation
from extremal.study.rows import DECLINED, FAILED

ALLOW: Final = "allow"
COMPILING: Final = "compiling"
DONE: Final = "done"

GRACE = 5.0
"""Seconds past a time limit in which a run may still end by itself."""

PREPARATION = 900.0
"""The most seconds of one task that importing and compiling may excuse."""


class Setup(NamedTuple):
    """The plugins of the process that runs the study."""

    records: tuple[Implementation, ...]
    strays: dict[str, object]
    """The classes that cannot be imported here, by their import paths."""


class Task(NamedTuple):
    """`function(bench, *arguments)`, and the time limit of each of its stages."""

    function: Callable[..., object]
    arguments: tuple[object, ...]
    time_limit: float


class Failure(NamedTuple):
    """Why a task has no answer."""

    status: str
    reason: str


class Bench:
    """What a task works with: the plugins, and a clock that stops for imports and compilers."""

    def __init__(self, replies: BinaryIO, registry: Registry) -> None:
        self.registry = registry
        self.warm: set[object] = set()
        """What has run in this process before."""
        self._replies, self._lock = replies, threading.RLock()
        self._allowed = self._excused_until = 0.0
        self._modules = self._compilations = self._depth = 0

    def send(self, *message: object) -> None:
        """Write to the supervisor."""
        with self._lock:
            self._replies.write(pickle.dumps(message))
            self._replies.flush()

    def begin(self, time_limit: float) -> None:
        """Start a task."""
        self._excused_until = time.monotonic() + PREPARATION
        self.allow(time_limit)

    def allow(self, time_limit: float) -> None:
        """Start a stage that has this many seconds."""
        self._allowed = time_limit + GRACE
        self.send(ALLOW, self._allowed)

    @property
    def preparations(self) -> tuple[int, int]:
        """Changes whenever something is imported or compiled."""
        return len(sys.modules), self._compilations

    def find_spec(self, *_: object) -> None:
        """As an import hook, it finds nothing, and restarts the clock."""
        if len(sys.modules) > self._modules and not self._depth:
            self._modules = len(sys.modules)
            self._excuse(self._allowed)

    def on_compiler(self, step: int) -> None:
        """numba takes (+1) or releases (−1) its lock."""
        self._depth += step
        self._compilations += 1
        if self._depth == max(step, 0):
            self._excuse(self._allowed + (PREPARATION if self._depth else 0))

    def _excuse(self, seconds: float) -> None:
        if time.monotonic() < self._excused_until:
            self.send(ALLOW, seconds)


def failure(error: BaseException) -> Failure:
    """An exception as the end of a run."""
    if isinstance(error, DeclinedError | MissingDependencyError):
        return Failure(DECLINED, str(error))
    return Failure(FAILED, describe(error))


def main() -> None:
    """Serve tasks until the supervisor goes away."""
    # What plugins print or read must not touch the messages.
    tasks, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    requests: SimpleQueue[object] = SimpleQueue()
    threading.Thread(target=_follow, args=[os.getppid()], daemon=True).start()
    threading.Thread(target=_listen, args=[tasks, requests], daemon=True).start()
    warnings.simplefilter("ignore", ConvergenceWarning)
    bench = Bench(replies, _registry(pickle.loads(cast(bytes, requests.get()))))
    watch = ExitStack()  # It lasts as long as the process.
    with suppress(Exception):  # Without numba, nothing compiles.
        watch.enter_context(
            listening(cache(lambda: bench.send(COMPILING, None)), bench.on_compiler)
        )
    watch.enter_context(eagerly())
    sys.meta_path.insert(0, bench)
    bench.send(DONE, None)
    while True:
        time_limit, packed = cast(tuple[float, bytes], requests.get())
        bench.begin(time_limit)
        try:
            task: Task = pickle.loads(packed)
            answer = task.function(bench, *task.arguments)
        except (Exception, SystemExit, KeyboardInterrupt) as error:
            answer = failure(error)
        bench.send(DONE, answer)


def _listen(tasks: BinaryIO, requests: SimpleQueue[object]) -> None:
    """End, even in a hung run, when the pipe closes: it does with the supervisor, anywhere."""
    try:
        while True:
            requests.put(pickle.load(tasks))
    finally:
        os._exit(0)


def _follow(parent: int) -> None:
    """A fork of the supervisor may hold the pipe open. Where there are forks, parents change."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def _registry(setup: Setup) -> Registry:
    for path, stray in setup.strays.items():
        module, _, name = path.partition(":")
        setattr(sys.modules.setdefault(module, ModuleType(module)), name, stray)
    return Registry.of(setup.records)

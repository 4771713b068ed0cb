"""Keeps one worker process: starts it, feeds it, kills it when it overruns, and replaces it."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress

from extremal.errors import ExtremalError
from extremal.kit.compiler import announce
from extremal.study.rows import CRASHED, TIMED_OUT
from extremal.study.worker import ALLOW, COMPILING, DONE, Failure

STARTUP = 120.0
IDLE = 120.0
"""Seconds after which a process without work ends, in case that its study was killed."""
TICK = 0.05
THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "RAYON_NUM_THREADS",
)


class _Process:
    """A worker process, and the thread that kills it at its deadline."""

    def __init__(self) -> None:
        paths = os.pathsep.join(os.path.abspath(path) for path in sys.path)  # noqa: PTH100
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-c", "from extremal.study.worker import main; main()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env={**os.environ, **dict.fromkeys(THREAD_LIMITS, "1"), "PYTHONPATH": paths},
            start_new_session=True,  # Ctrl-C is for the study, and a kill is for the children too.
        )
        self._deadline, self._overran = time.monotonic() + STARTUP, False
        self._lock, self._ended = threading.RLock(), threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def claim(self) -> bool:
        """Whether it is alive. If so, it will not end for being idle."""
        with self._lock:
            self._deadline = time.monotonic() + STARTUP
            return not self._ended.is_set() and self._child.poll() is None

    def exchange(self, request: object) -> object:
        """Send a request, and wait for its answer or a `Failure`."""
        requests, replies = self._child.stdin, self._child.stdout
        assert requests is not None
        assert replies is not None
        logged = os.fstat(self._log.fileno()).st_size
        try:
            pickle.dump(request, requests)
            requests.flush()
            while True:
                kind, content = pickle.load(replies)
                if kind == COMPILING:
                    announce()
                else:
                    self._deadline = time.monotonic() + (content if kind == ALLOW else IDLE)
                if kind == DONE:
                    return content
        except (EOFError, OSError, pickle.UnpicklingError):
            return self._obituary(logged)

    def kill(self) -> None:
        """End it now, from any thread."""
        with self._lock, suppress(OSError):
            if not self._ended.is_set():
                self._ended.set()
                if sys.platform == "win32":
                    self._child.kill()
                else:
                    os.killpg(self._child.pid, signal.SIGKILL)

    def close(self) -> None:
        """End it, and release its files."""
        self.kill()
        self._child.wait()
        for stream in (self._child.stdin, self._child.stdout, self._log):
            with suppress(OSError):
                if stream is not None:
                    stream.close()

    def _watch(self) -> None:
        while not self._ended.wait(TICK):
            with self._lock:
                self._overran = time.monotonic() > self._deadline
                if self._overran or self._child.poll() is not None:
                    self.kill()

    def _obituary(self, logged: int) -> Failure:
        self.kill()
        code = self._child.wait()
        if self._overran:
            return Failure(TIMED_OUT, "it did not stop at the time limit, and was killed")
        cause = f"signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"status {code}"
        self._log.seek(max(logged, os.fstat(self._log.fileno()).st_size - 300))
        last = self._log.read().decode(errors="replace").strip().splitlines()[-1:]
        return Failure(CRASHED, "; ".join([f"its process ended with {cause}", *last]))


class Supervisors:
    """Runs tasks from any number of threads, each in a process that no other is using."""

    def __init__(self, setup: bytes) -> None:
        self._setup, self._lock = setup, threading.Lock()
        self._idle: list[_Process] = []
        self._busy: set[_Process] = set()
        self._closed = False

    def run(self, packed: bytes, time_limit: float) -> object:
        """The answer to a pickled task, or a `Failure`."""
        process, fresh = self._take()
        try:
            if fresh and isinstance(ready := process.exchange(self._setup), Failure):
                raise ExtremalError(f"a worker cannot start: {ready.reason}")
            return process.exchange((time_limit, packed))
        finally:
            with self._lock:
                self._busy.remove(process)
                if self._closed:
                    process.close()
                else:
                    self._idle.append(process)

    def close(self) -> None:
        """End every process, also those at work."""
        with self._lock:
            self._closed = True
            for process in self._busy:
                process.kill()
            while self._idle:
                self._idle.pop().close()

    def _take(self) -> tuple[_Process, bool]:
        with self._lock:
            if self._closed:
                raise ExtremalError("the study has ended")
            while self._idle and not self._idle[-1].claim():
                self._idle.pop().close()
            fresh = not self._idle
            process = _Process() if fresh else self._idle.pop()
            self._busy.add(process)
            return process, fresh

"""Threads for batch solvers. Compiled code releases the GIL, and a plain pool survives a fork."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

S = TypeVar("S")
T = TypeVar("T")


def available_threads() -> int:
    """The cores that this process may use, or OMP_NUM_THREADS if that is fewer."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(limit)) if limit.isdecimal() and int(limit) else cores


def in_threads(work: Callable[[S], T], tasks: Sequence[S], threads: int) -> Iterator[T]:
    """`work(task)` for each task, in order. The threads share the caller's run and its parts.

    If the caller stops early or is interrupted, running tasks finish and waiting ones are dropped.
    """
    if min(threads, len(tasks)) <= 1:
        yield from map(work, tasks)
        return
    pool = ThreadPoolExecutor(min(threads, len(tasks)) - 1, thread_name_prefix="extremal")
    try:
        futures = [pool.submit(copy_context().run, work, task) for task in tasks]
        # The caller is one of the threads: it is awake and on a core, where a new one may queue.
        untried, own = iter(range(len(tasks))), dict[int, T]()
        for index, future in enumerate(futures):
            while not future.done() and (other := next(untried, None)) is not None:
                if futures[other].cancel():
                    own[other] = work(tasks[other])
            yield own.pop(index) if index in own else future.result()
    finally:
        pool.shutdown(cancel_futures=True)

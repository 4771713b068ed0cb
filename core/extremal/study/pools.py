"""Where tasks go: to processes on this machine, or to the same processes on a Dask cluster."""

import secrets
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import islice
from queue import SimpleQueue
from typing import TypeVar

import attrs

from extremal.basics import inputs
from extremal.errors import ExtremalError, InputError, describe
from extremal.kit.threads import available_threads
from extremal.registry.discovery import Registry
from extremal.registry.selection import require
from extremal.study.cases import pack
from extremal.study.supervisor import Supervisors
from extremal.study.versions import is_stray
from extremal.study.worker import Setup, Task

K = TypeVar("K")

CONNECTING = 10
"""Seconds to wait for a scheduler, and then for its first worker."""

_on_this_node: dict[str, Supervisors] = {}


@attrs.frozen
class Pool:
    """Runs tasks, `size` at a time."""

    _executor: Executor
    _run: Callable[[bytes, float], object]
    size: int
    _ahead: int
    """The tasks that wait for each worker, which hides the time that messages take."""

    def map(self, tasks: Iterable[tuple[K, Task]]) -> Iterator[tuple[K, object]]:
        """Each key with its task's answer or `Failure`, as they finish."""
        waiting = iter(tasks)
        running: dict[Future[object], K] = {}
        finished: SimpleQueue[Future[object]] = SimpleQueue()
        while True:
            for key, task in islice(waiting, self.size * (1 + self._ahead) - len(running)):
                future = self._executor.submit(self._run, pack(task, "a run"), task.time_limit)
                running[future] = key
                future.add_done_callback(finished.put)
            if not running:
                return
            future = finished.get()
            try:
                answer = future.result()
            except ExtremalError:
                raise
            except Exception as error:
                raise ExtremalError(f"the workers were lost: {describe(error)}") from error
            yield running.pop(future), answer


@contextmanager
def open_pool(registry: Registry, workers: int | None, cluster: str | None) -> Iterator[Pool]:
    """Local processes, by default one for each core, or those of the cluster at an address."""
    if workers is not None and cluster is not None:
        raise InputError("give workers or cluster, not both; a cluster has its own workers")
    size = available_threads() if workers is None else inputs.integer(workers, "workers")
    with ExitStack() as stack:
        if cluster is None:
            executor = stack.enter_context(ThreadPoolExecutor(size))
            supervisors = Supervisors(_setup(registry))
            stack.callback(supervisors.close)
            yield Pool(executor, supervisors.run, size, ahead=1)
        else:
            yield _on_cluster(inputs.instance(cluster, str, "cluster"), _setup(registry), stack)


def _setup(registry: Registry) -> bytes:
    records = registry.records()
    strays = {r.target: r.load() for r in records if is_stray(r.target)}
    strays |= {r.accepts: r.subject_type() for r in records if is_stray(r.accepts)}
    return pack(Setup(tuple(records), strays), "a plugin")


def _on_cluster(address: str, setup: bytes, stack: ExitStack) -> Pool:
    require("distributed", "a cluster")
    from distributed import Client

    try:
        client = stack.enter_context(Client(address, timeout=CONNECTING, set_as_default=False))
        client.wait_for_workers(1, timeout=CONNECTING)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cluster: no worker answers at {address}: {describe(error)}") from error
    study = secrets.token_hex(8)

    def leave() -> None:
        with suppress(Exception):  # The processes of a cluster that is out of reach end when idle.
            client.run(_close_on_node, study)

    stack.callback(leave)
    run = partial(_run_on_node, study, setup)
    return Pool(client.get_executor(pure=False), run, sum(client.nthreads().values()), ahead=7)


def _run_on_node(study: str, setup: bytes, packed: bytes, time_limit: float) -> object:
    """A Dask worker only supervises, so no plugin can hang or crash it."""
    return _on_this_node.setdefault(study, Supervisors(setup)).run(packed, time_limit)


def _close_on_node(study: str) -> None:
    if study in _on_this_node:
        _on_this_node.pop(study).close()

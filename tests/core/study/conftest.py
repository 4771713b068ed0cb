import sys
from importlib import import_module

import pytest

import extremal as ex

PLUGIN = '''
import ctypes, os, time
import attrs, threadpoolctl
import extremal as ex

__version__ = "1.0"


def honest(problem, context):
    return context.solver(problem, "projection", role="inner")(problem)


@attrs.frozen
class Hangs:
    def solve(self, problem, context):
        ctypes.PyDLL(None).sleep(1000)  # In C, holding the interpreter's lock.


@attrs.frozen
class Crashes:
    def solve(self, problem, context):
        print("last words", flush=True)
        ctypes.string_at(0)


@attrs.frozen
class Raises:
    def solve(self, problem, context):
        raise RuntimeError("=1+1 <script>alert(1)</script>")


@attrs.frozen
class Declines:
    def decline(self, problem):
        return "not today"

    def solve(self, problem, context):
        raise AssertionError


@attrs.frozen
class Lies:
    def solve(self, problem, context):
        result = honest(problem, context)
        return attrs.evolve(result, value=result.value + 1)


@attrs.frozen
class Sleeps:
    """Slow on its first call in a process, and by `seconds` always."""

    seconds: float = 0.0
    seed: int = 0

    def solve(self, problem, context):
        time.sleep(self.seconds + (0 if os.environ.get("WARM") else 0.6))
        os.environ["WARM"] = "1"
        context.note("seed", str(self.seed))
        context.note("pid", str(os.getpid()))
        pools = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
        context.note("threads", str(max([ex.kit.available_threads(), *pools])))
        context.count(3)
        return honest(problem, context)


@ex.hookimpl
def extremal_implementations():
    for name in ("Hangs", "Crashes", "Raises", "Declines", "Lies", "Sleeps"):
        yield ex.Implementation(
            "solver", name.lower(), accepts="extremal:ClosestPoint", target=f"unruly:{name}"
        )
'''


@pytest.fixture
def unruly(tmp_path, monkeypatch):
    """A plugin with solvers that misbehave, installed in `tmp_path`. Gives its file."""
    (tmp_path / "unruly.py").write_text(PLUGIN)
    metadata = tmp_path / "unruly-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: unruly\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[extremal]\nunruly = unruly\n")
    monkeypatch.syspath_prepend(tmp_path)
    import_module("unruly")
    yield tmp_path / "unruly.py"
    del sys.modules["unruly"]


@pytest.fixture
def registry(unruly):
    return ex.Registry.discover()


@pytest.fixture
def problem():
    return ex.ClosestPoint(ex.Box(-1, 1), [[4, 5], [0, 0]])

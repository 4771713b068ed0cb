"""Compiled code says when it compiles, caches safely, and is never required."""

import signal
import sys
from types import ModuleType

import numpy as np
import pytest

from extremal.kit import compiled

SOLVE = """
import extremal as ex
problem = ex.HamiltonJacobi(ex.Norm(1), ex.HalfSquaredNorm(), [[3, -1]], 2)
results = [ex.solve(problem) for _ in range(2)]
print(results[1].value[0], results[1].used["loop"])
"""

SMALL = """
from extremal.kit import compiled
from callee import constant

def add(x):
    return x + constant()

print(compiled(add, 1.0)(1.0))
"""


def test_without_numba_the_numpy_loop_runs_with_one_warning_that_says_why(tmp_path, python):
    (tmp_path / "numba.py").write_text("raise ImportError('needs an older NumPy')")
    run = python("-W", "always", "-c", SOLVE)
    assert run.stdout.split() == ["0.5", "numpy"]
    assert run.stderr.count("PluginWarning") == 1
    assert "needs an older NumPy" in run.stderr


def test_a_second_process_does_not_compile(python):
    python("-c", SOLVE)
    run = python("-c", SOLVE)
    assert (run.stdout.split(), run.stderr) == (["0.5", "compiled"], "")


def test_the_cache_notices_an_edit_to_a_callee_in_another_file(tmp_path, python):
    (tmp_path / "small.py").write_text(SMALL)
    cache = str(tmp_path / "cache")
    for constant, compiles in [("1.0", True), ("1.0", False), ("41.0", True)]:
        (tmp_path / "callee.py").write_text(f"def constant():\n    return {constant}\n")
        run = python("small.py", NUMBA_CACHE_DIR=cache)
        assert float(run.stdout) == 1 + float(constant)
        assert ("compiling" in run.stderr) == compiles


def test_a_damaged_cache_is_replaced(tmp_path, python):
    (tmp_path / "small.py").write_text(SMALL)
    (tmp_path / "callee.py").write_text("def constant():\n    return 2.0\n")
    cache = tmp_path / "cache"
    python("small.py", NUMBA_CACHE_DIR=str(cache))
    for file in cache.rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    for compiles in (True, False):
        run = python("small.py", NUMBA_CACHE_DIR=str(cache))
        assert (run.stdout.strip(), "compiling" in run.stderr) == ("3.0", compiles)


READS = """
import os
import numpy as np
from extremal.kit import compiled

k = int(os.environ["K"])
TABLE, PAIR, WORD, TURN = np.arange(3.0) * k, (1.0, (2.0, k)), "a" * k, k * 1j

def table(x): return TABLE[1]
def pair(x): return PAIR[1][1]
def word(x): return len(WORD)
def turn(x): return TURN.imag
def default(x, weight=k): return weight
def calls(x): return default(x)

print(*(float(compiled(f, 1.0, allocates=True)(1.0)) for f in (table, pair, word, turn, calls)))
"""


def test_the_cache_notices_a_change_in_any_value_that_the_code_reads(tmp_path, python):
    (tmp_path / "reads.py").write_text(READS)
    for k in (2, 3):
        run = python("reads.py", K=str(k), NUMBA_CACHE_DIR=str(tmp_path / "cache"))
        assert run.stdout.split() == [f"{k}.0"] * 5


def test_a_running_process_notices_such_a_change_too():
    settings, table = ModuleType("settings"), np.ones(2)
    settings.gain = 2.0

    def callee(x):
        return settings.gain * table[0] * x

    def caller(x):
        return callee(x)

    assert compiled(caller, 1.0)(1.0) == 2
    table[0] = 5
    assert compiled(caller, 1.0)(1.0) == 10
    settings.gain = 3.0
    assert compiled(caller, 1.0)(1.0) == 15
    callee.__code__ = (lambda x: settings.gain + table[0] + x).__code__
    assert compiled(caller, 1.0)(1.0) == 9


def test_ctrl_c_within_llvm_ends_the_compilation_and_the_next_one_works():
    shift = np.random.default_rng().random()  # No cache holds this function.

    def shifted(x):
        return x + shift

    def press(frame, event, _):
        if event == "call" and frame.f_code.co_name == "_raw_object_cache_notify":
            sys.setprofile(None)
            signal.raise_signal(signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.setprofile(press)
    try:
        with pytest.raises(KeyboardInterrupt):
            compiled(shifted, 1.0)
    finally:
        sys.setprofile(None)
        signal.signal(signal.SIGINT, previous)
    assert compiled(shifted, 1.0)(0.0) == shift

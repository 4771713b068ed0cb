"""Compiled code says when it compiles, caches safely, and is never required."""

import signal
import sys
from types import ModuleType

import numpy as np
import pytest

import extremal as ex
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


COLD = """
import sys, warnings
import numpy as np
import extremal as ex
from extremal.kit import Loop, compiled
from extremal.testing import samples

warnings.simplefilter("ignore", ex.ConvergenceWarning)

def double(x):
    return 2 * x

def loop(context=None, **settings):
    build = lambda fast: compiled(double, 1.0) if fast else double
    return Loop("double", build, context or ex.Context(), **settings)
"""


@pytest.fixture
def cold(tmp_path, python):
    """Runs a program with the default choice of loops, and a cache that starts empty."""

    def run(code):
        (tmp_path / "job.py").write_text(COLD + code)
        done = python("job.py", NUMBA_CACHE_DIR=str(tmp_path / "cache"), EXTREMAL_COMPILE="")
        assert not done.returncode, done.stderr
        return done.stdout.split()

    return run


def test_small_problems_of_every_family_are_solved_without_the_compiler(cold):
    code = """
for cls in (ex.HamiltonJacobi, ex.Reach, ex.StateTransfer, ex.Nonsmooth, ex.GateSynthesis):
    problem = next(iter(samples(cls).values()))
    print(ex.verify(problem, ex.solve(problem)).ok)
print("numba" in sys.modules)
"""
    assert cold(code) == ["True"] * 5 + ["False"]


def test_a_loop_is_compiled_once_the_time_spent_and_ahead_outweighs_the_wait(cold):
    code = """
context = ex.Context()
mine = loop(context, wait=50, ahead=10)
print(mine(1.0), mine.compiled)
mine.expect(60)
print(mine(2.0), mine.compiled, context.used["loop"].replace(" ", ""))
"""
    assert cold(code) == ["2.0", "False", "4.0", "True", "numpy,compiled"]


def test_many_small_runs_add_up_and_a_later_process_finds_the_code(cold):
    code = """
print(loop(wait=0.01).compiled)
while not (mine := loop(wait=0.01)).compiled:
    mine(1.0)
print(loop(wanted=False).compiled)
"""
    assert cold(code) == ["False", "False"]
    assert cold(code) == ["True", "False"]


def test_no_compilation_starts_that_would_outlast_the_time_limit(cold):
    code = """
print(loop(ex.Context(time_limit=30), wait=60, ahead=1e3).compiled, "numba" in sys.modules)
"""
    assert cold(code) == ["False", "False"]


def test_a_halt_ends_a_compilation_that_was_insisted_on(cold):
    code = """
from extremal.kit.compiler.events import listening

context = ex.Context()
with listening(lambda: context.halt(ex.Status.TIME_LIMIT)):
    print(loop(context, wanted=True).compiled)
print(loop(wanted=True)(3.0))
"""
    assert cold(code) == ["False", "6.0"]


def test_a_module_may_compile_its_own_function_while_it_is_imported(tmp_path, cold):
    (tmp_path / "eager.py").write_text(COLD + "fast = compiled(double, 1.0)")
    assert cold("import eager; print(eager.fast(2.0))") == ["4.0"]


def test_the_command_compile_fills_the_cache_for_the_classes_that_it_is_given(cold):
    code = """
from extremal.cli import main
from extremal.kit.compiler.waiting import Patience, with_patience

main(["compile", "Box"])
with with_patience(Patience(compiles=False)):
    ex.Context().projection(ex.Box(0, 3)).link(2, compiled=True)
print(main(["compile", "Boxes"]))
"""
    assert cold(code)[-1] == "2"


def test_every_solver_takes_compiled():
    problem = ex.Nonsmooth(lambda x: (abs(x - 1).sum(), np.sign(x - 1)), [0.0])
    for choice, name in ((False, "numpy"), (True, "compiled")):
        assert ex.solve(problem, compiled=choice).used["loop"] == name
    with pytest.raises(ex.InputError, match="compiled"):
        ex.solve(problem, compiled="yes")

"""Compiled code says when it compiles, caches safely, and is never required."""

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


def test_a_damaged_cache_is_ignored(tmp_path, python):
    (tmp_path / "small.py").write_text(SMALL)
    (tmp_path / "callee.py").write_text("def constant():\n    return 2.0\n")
    cache = tmp_path / "cache"
    python("small.py", NUMBA_CACHE_DIR=str(cache))
    for file in cache.rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    assert python("small.py", NUMBA_CACHE_DIR=str(cache)).stdout.strip() == "3.0"

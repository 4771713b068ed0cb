"""What mypy --strict tells a user. One run of it serves every test."""

import inspect
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import extremal as ex

ROOT = Path(__file__).parents[1]

PREAMBLE = """
from typing import assert_type
import attrs
import extremal as ex
from extremal.study import Study, run_study, spread
from extremal_plugins.hopf.closest_point import LevelSet
from extremal_plugins.hopf.solvers import PrimalDual
from extremal_plugins.projection.ellipsoid import Bisection

wave = ex.HamiltonJacobi(ex.Norm(1), ex.HalfSquaredNorm(), [1, 2], 1)
near = ex.ClosestPoint(ex.Ball(), [3, 4])

@attrs.frozen
class NoContext:
    def solve(self, problem: ex.ClosestPoint) -> ex.ClosestPointResult: ...

@attrs.frozen
class NoHessian:
    def value(self, x: ex.Array) -> float: ...
    def gradient(self, x: ex.Array) -> ex.Array: ...
"""

RIGHT = [
    "assert_type(ex.solve(wave), ex.HamiltonJacobiResult)",
    "assert_type(ex.solve(wave, 'pdhg', tol=1e-3).control, ex.Array)",
    "assert_type(ex.solve(wave, PrimalDual(tol=1e-3)), ex.HamiltonJacobiResult)",
    "assert_type(spread(near), ex.ClosestPointResult)",
    "assert_type(ex.verify(near, ex.solve(near, LevelSet())).ok, bool)",
    "assert_type(ex.solve(ex.LQR(0, 1, 1, 1)).value, float)",
    "assert_type(ex.projection(ex.Ellipsoid([[1]]), Bisection())([2]), ex.Array)",
    "assert_type(run_study(Study(near)).rows[0].seconds, float | None)",
]

WRONG = [
    "ex.solve(wave, LevelSet())",
    "ex.solve(wave, PrimalDual(toll=1e-3))",
    "ex.solve(wave, PrimalDual(tol='small'))",
    "ex.solve(wave, PrimalDual(), tol=1e-3)",
    "ex.solve(near).control",
    "ex.solve(ex.Ball())",
    "ex.verify(wave, ex.solve(near))",
    "ex.projection(ex.Box(0, 1), Bisection())",
    "ex.solve(near, NoContext())",
    "oracle: ex.Oracle = NoHessian()",
    "prox: ex.Prox = lambda z: z",
]

PROBLEMS = [name for name in ex.__all__ if hasattr(getattr(ex, name), "evidence")]
PROBLEMS = [name for name in PROBLEMS if f"{name}Result" in ex.__all__]
PRECISE = [
    f"def solve_{name}(p: ex.{name}) -> None: assert_type(ex.solve(p), ex.{name}Result)"
    for name in PROBLEMS
]


@pytest.fixture(scope="module")
def complaints(tmp_path_factory):
    """The lines of code at which mypy reports an error, with its words."""
    folder = tmp_path_factory.mktemp("typing")
    page = (ROOT / "docs" / "plugins.md").read_text("utf-8")
    files = {
        "user.py": "\n".join(
            [PREAMBLE.replace("...", "raise ValueError"), *RIGHT, *PRECISE, *WRONG]
        ),
        "guide.py": "\n".join(re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE)),
    }
    for name, text in files.items():
        (folder / name).write_text(text, "utf-8")
    command = [sys.executable, "-m", "mypy", "--strict", "--config-file=", *files]
    report = subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout
    found = re.findall(r"^(\S+):(\d+): error: (.*)", report, re.MULTILINE)
    assert all(name in files for name, _, _ in found), report
    return {files[name].splitlines()[int(line) - 1]: words for name, line, words in found}


def test_results_have_precise_types_and_the_guide_is_well_typed(complaints):
    assert len(PRECISE) >= 10
    assert {line: words for line, words in complaints.items() if line not in WRONG} == {}


@pytest.mark.parametrize("line", WRONG)
def test_a_wrong_solver_option_or_plugin_is_a_type_error(line, complaints):
    assert line in complaints


@pytest.mark.parametrize("package", ["", ".files", ".kit", ".plots", ".study", ".testing"])
def test_no_public_signature_mentions_any(package):
    module = import_module(f"extremal{package}")
    public = [getattr(module, name) for name in module.__all__]
    classes = [base for cls in filter(inspect.isclass, public) for base in cls.__mro__]
    members = [member for cls in classes for member in vars(cls).values()]
    owners = [getattr(each, "fget", each) for each in (*public, *classes, *members)]
    ours = [each for each in owners if "extremal" in str(getattr(each, "__module__", ""))]
    hints = [str(hint) for each in ours for hint in getattr(each, "__annotations__", {}).values()]
    assert hints
    # NumPy's own NDArray and ArrayLike have these inside.
    bare = [re.sub(r"(tuple|dtype)\[typing\.Any", "", hint) for hint in hints]
    assert [hint for hint in bare if re.search(r"\b(Any|Opaque)\b", hint)] == []

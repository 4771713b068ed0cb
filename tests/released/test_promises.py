"""What was written against a release, or stored with it, still works. See record.py."""

import csv
import inspect
import shutil
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest

import extremal as ex
from extremal.files import read_problem, read_result
from extremal.files.results import columns
from extremal.study import read_results, read_study, run_study

RELEASES = [names.parent for names in sorted(Path(__file__).parent.glob("*/names.txt"))]
# Defaults that gave wrong results. This one made a pulse depend on the unit of time.
CORRECTED = {"forbidden_weight=1.0": "forbidden_weight=None"}
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def stored(pattern):
    found = [file for release in RELEASES for file in sorted(release.glob(pattern))]
    assert found
    return pytest.mark.parametrize("file", found, ids=lambda f: f"{f.parent.name}/{f.name}")


def breaks(line):
    """Why a program that relies on a line of names.txt would fail now, if it would."""
    if " " in line.partition("(")[0]:
        records = ex.implementations()
        return None if line in {f"{r.kind} {r.name} {r.accepts}" for r in records} else "is gone"
    path, bracket, arguments = line.partition("(")
    module, _, dotted = path.partition(":")
    parent, _, name = dotted.rpartition(".")
    owner = resolve_name(f"{module}:{parent}")
    if not hasattr(owner, name):
        fields = (inspect.get_annotations(base) for base in getattr(owner, "__mro__", ()))
        return None if any(name in own for own in fields) else "is gone"
    if not bracket:
        return None
    then, now = (
        inspect.signature(eval(f"lambda {arguments[:-1]}: 0", {"inf": np.inf})),
        getattr(owner, name),
    )
    # A protocol only describes its implementations, whose own names for arguments are held.
    return difference(then, inspect.signature(now), getattr(owner, "_is_protocol", False))


def difference(then, now, by_position):
    for place, old in enumerate(then.parameters.values()):
        new = now.parameters.get(old.name)
        if new is None or (new.kind != old.kind and new.kind != new.POSITIONAL_OR_KEYWORD):
            if not (by_position and new and new.kind == new.POSITIONAL_ONLY):
                return f"no longer takes {old.name} so"
        elif old.kind < old.VAR_POSITIONAL and list(now.parameters).index(old.name) != place:
            return f"has moved {old.name}"
        elif old.default is not old.empty and (
            new.default is new.empty or old.default not in (..., new.default)
        ):
            return f"has another default for {old.name}"
    added = (p for name, p in now.parameters.items() if name not in then.parameters)
    needed = [p.name for p in added if p.default is p.empty and "*" not in str(p)[:1]]
    return f"now needs {needed}" if needed else None


@every_release
def test_every_public_name_takes_the_arguments_that_it_took(release):
    lines = (release / "names.txt").read_text("utf-8").splitlines()
    assert len(lines) > 1000
    for old, new in CORRECTED.items():
        lines = [line.replace(old, new) for line in lines]
    assert {line: why for line in lines if (why := breaks(line))} == {}


@pytest.mark.parametrize(
    "line",
    [
        "extremal:Sphere",
        "extremal:Ball.diameter",
        "extremal:Ball(radius=1, p=2)",
        "extremal:Ball(p=1, radius=1, center=None)",
        "extremal:Box(lower)",
        "extremal:Box(lower, upper=1)",
        "extremal:verify(problem, result, tol=None)",
        "solver simplex extremal:LQR",
    ],
)
def test_a_break_would_be_noticed(line):
    assert breaks(line)


@stored("*.result.npz")
def test_a_stored_problem_gives_its_stored_result_in_both_formats(file):
    task = read_problem(file.with_suffix("").with_suffix(".toml"))
    result = ex.solve(task.problem, task.solver, using=task.using, **task.options)
    arrays, text = read_result(file), read_result(file.with_suffix(".csv"))
    about = {name: arrays.pop(name) for name in ("status", "certificate", "tolerance", "used")}
    assert about["status"] == "CONVERGED"
    assert list(text) == list(columns(arrays))
    for name, column in columns(arrays).items():
        assert np.array_equal(text[name], column)
    today = result.table()
    assert today.keys() >= arrays.keys()
    for name in arrays.keys() & {"value", "cost", "time", "importance", "error", "end"}:
        assert today[name] == pytest.approx(arrays[name], rel=1e-4, abs=1e-9)


@every_release
def test_stored_value_functions_give_the_values_of_their_problems(release):
    gates, modes = (ex.load_value_function(release / f"{name}.npz") for name in ("gates", "modes"))
    X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
    assert gates(np.cos(0.8) * np.eye(2) - 1j * np.sin(0.8) * X) == pytest.approx(0.8)
    longer = ex.solve(ex.GateSynthesis([X, Z], [1, 2], 0.4, 4, 5), resume=release / "gates.npz")
    assert longer.converged
    A = [[[-1, 0.5], [0.1, -1]], [[-2, 0.1], [0.3, -1.5]]]
    fresh = ex.solve(ex.SwitchedLQ(A, np.eye(2), np.eye(2) / 9, 0.25, 3)).x
    assert modes([[1, 2], [3, -1]]) == pytest.approx(fresh([[1, 2], [3, -1]]), rel=1e-12)


@every_release
def test_a_stored_study_opens_whole_and_resumes(release, tmp_path):
    store = shutil.copytree(release / "store", tmp_path / "store")
    results = read_results(store)
    results.write_csv(tmp_path / "runs.csv")
    then, now = (
        list(csv.DictReader(file.read_text("utf-8").splitlines()))
        for file in (store / "runs.csv", tmp_path / "runs.csv")
    )
    assert (results.title, len(then)) == ("Stored", 6)
    assert [{name: row[name] for name in then[0]} for row in now] == then
    assert all(row.history for row in results.rows)
    again = run_study(read_study(release / "study.toml").studies, store=store, workers=1)
    assert [(row.method, row.status) for row in again.rows] == [
        (row.method, "converged") for row in results.rows
    ]

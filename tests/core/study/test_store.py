import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress

import attrs
import numpy as np
import pytest

import extremal as ex
from extremal.study import Study, read_results, run_study
from extremal.study.fingerprint import fingerprint


def finished(store):
    with suppress(ex.InputError):
        return [row for row in read_results(store).rows if row.status != "pending"]
    return []


def test_after_kill_9_the_same_command_resumes_and_no_worker_is_left(unruly, tmp_path, python):
    (tmp_path / "slow.toml").write_text(
        '[[study]]\nproblems = "one-ball"\nsolvers = "sleeps"\noptions.seconds = 0.1\n'
        f"seeds = {list(range(20))}\n"
    )
    command = ["-m", "extremal", "study", "slow.toml"]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen([sys.executable, *command], cwd=tmp_path, env=environment) as process:
        while len(finished(tmp_path / "slow-results")) < 3 and process.poll() is None:
            time.sleep(0.02)
        process.send_signal(signal.SIGKILL)
    before = finished(tmp_path / "slow-results")
    assert 3 <= len(before) < 20
    resumed = python(*command)
    assert f"20 runs: 20 converged ({len(before)} found in the store)" in resumed.stderr
    after = read_results(tmp_path / "slow-results").rows
    assert all(row in after for row in before)
    state = ["ps", "-o", "stat=", "-p", ",".join({row.used["pid"] for row in after})]
    assert set(subprocess.run(state, capture_output=True, text=True).stdout.split()) <= {"Z", "Zs"}


def test_only_what_has_changed_runs_again(unruly, problem, tmp_path):
    def rerun(subject=problem, tol=1e-6, **settings):
        study = Study({"p": subject}, ["projection", "raises"], options={"tol": tol})
        registry = ex.Registry.discover()
        results = run_study(study, store=tmp_path / "store", registry=registry, **settings)
        return 2 - results.reused

    assert [rerun(), rerun(), rerun(tol=1e-7), rerun(retry=True)] == [2, 0, 1, 1]
    assert rerun(attrs.evolve(problem, points=[[4, 5], [0, 1e-300]])) == 2
    metadata = tmp_path / "unruly-1.0.dist-info" / "METADATA"
    metadata.write_text("Name: unruly\nVersion: 1.1\n")
    assert [rerun(), rerun()] == [1, 0]
    unruly.write_text(unruly.read_text() + "\n# An edit, without a new version.\n")
    assert rerun() == 1


def test_a_longer_time_limit_repeats_only_the_runs_that_timed_out(registry, problem, tmp_path):
    solvers = ["projection", {"name": "sleeps", "seconds": 0.4}]
    short, long = (
        run_study(Study(problem, solvers, time_limit=limit), store=tmp_path, registry=registry)
        for limit in (0.3, 30)
    )
    assert [row.status for row in short.rows] == ["converged", "timed_out"]
    assert (long.reused, long.rows[1].status) == (1, "converged")


def test_a_fingerprint_follows_code_and_captured_data_and_not_identity():
    def smooth(center, power):
        def value(x):
            return np.sum((x - center) ** power)

        return ex.Smooth(value, lambda x: power * (x - center) ** (power - 1), [0.0, 0.0])

    same = {fingerprint(smooth(np.ones(2), 2)) for _ in range(2)}
    others = [smooth(np.ones(2), 4), smooth(np.zeros(2), 2), ex.Smooth(np.sum, np.sign, [0, 0])]
    others += [lambda x: x + 1, lambda x: x + 2, lambda x: x - 1]
    assert len(same) == 1
    assert len(same | set(map(fingerprint, others))) == 7


def test_version_1_of_the_store_opens(tmp_path):
    row = (
        '{"problem": "p", "family": "LQR", "seed": 0, "solver": "newton", "options": {"tol": 0.1},'
        '"using": {"oracle": "reference"}, "status": "converged", "reason": "", "value": 2.0,'
        '"error": Infinity, "certificate": 0.01, "tolerance": 0.1, "iterations": 1,'
        '"oracle_calls": 4, "seconds": 0.5, "time_limit": 60.0, "used": {"solver": "newton"},'
        '"history": [[0, 3.0, 1.0, 0.1]], "versions": {"numpy": "2.0"}, "machine": "m"}'
    )
    with closing(sqlite3.connect(tmp_path / "runs.sqlite")) as database:
        database.executescript(
            f"""PRAGMA application_id = 1481919820; PRAGMA user_version = 1;
            CREATE TABLE runs (key, row); INSERT INTO runs VALUES ('k', '{row}');
            CREATE TABLE plan (key, optional, row); INSERT INTO plan VALUES ('k', 0, '');
            CREATE TABLE about (name, value); INSERT INTO about VALUES ('title', '"Old"');
            CREATE TABLE surveys (key, survey);"""
        )
    results = read_results(tmp_path)
    (found,) = results.rows
    assert (results.title, found.method) == ("Old", "newton (tol=0.1, oracle=reference)")
    assert (found.error, found.history) == (np.inf, ((0, 3.0, 1.0, 0.1),))


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("PRAGMA application_id = 1481919820; PRAGMA user_version = 2", "version 2"),
        ("CREATE TABLE accounts (name)", "no store of Extremal"),
        (None, "not a database"),
    ],
)
def test_a_foreign_or_newer_store_is_refused_and_left_alone(script, message, problem, tmp_path):
    file = tmp_path / "runs.sqlite"
    if script is None:
        file.write_text("some notes, long enough to have a header of one hundred bytes " * 3)
    else:
        with closing(sqlite3.connect(file)) as database:
            database.executescript(f"{script}; CREATE TABLE other (key)")
    before = file.read_bytes()
    with pytest.raises(ex.InputError, match=message):
        run_study(Study(problem), store=tmp_path)
    assert file.read_bytes() == before


@pytest.mark.parametrize(
    "source",
    [
        "gain = {}",
        "def gain(): return {}",
        "class gain: value = {}",
        "class gain:\n @staticmethod\n def value(): return {}",
        "class gain:\n @classmethod\n def value(cls): return {}",
        "class gain:\n def __init__(self): self.value = {}",
        "import functools\nclass gain:\n @functools.cached_property\n def value(self): return {}",
    ],
)
def test_a_function_changes_with_what_it_names_in_a_module_of_the_user(source):
    def digest(number):
        settings = type(sys)("my_settings")
        exec(source.format(number), vars(settings))
        return fingerprint(eval("lambda: settings.gain", {"settings": settings, "__name__": "m"}))

    assert digest(1) == digest(1) != digest(2)


def test_a_run_that_was_compared_with_the_reference_depends_on_its_version(problem):
    (row,) = run_study(Study(problem, "projection"), workers=1).rows
    judges = ex.Registry.discover().records("solver", ex.ClosestPoint)
    (plugin,) = {record.plugin for record in judges if record.name == "reference"}
    assert row.error is not None
    assert f"plugin {plugin}" in row.versions


def test_code_that_is_reached_along_many_paths_is_read_once():
    def digest(number):
        calls = " + ".join(f"f{k}()" for k in range(30))
        names = {"__name__": "m", "gain": number}
        exec("\n".join(f"def f{k}(): return gain + {calls}" for k in range(30)), names)
        return fingerprint(names["f0"])

    assert digest(1) == digest(1) != digest(2)

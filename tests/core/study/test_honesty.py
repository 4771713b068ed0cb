"""A study's rows are its own, and are held to what was asked."""

import functools
import itertools
import subprocess
import sys

import attrs
import cvxpy as cp
import numpy as np
import pytest

import extremal as ex
from extremal.study import Study, run_study
from extremal.study.fingerprint import fingerprint


def test_a_study_that_starts_meanwhile_in_the_store_takes_no_rows_away(problem, tmp_path):
    others = []

    def intrude(fraction):
        if 0 < fraction < 1 and not others:
            other = Study({"other": ex.ClosestPoint(ex.Ball(), [6, 8])}, "projection")
            others.append(run_study(other, store=tmp_path, workers=1))

    study = Study({"own": problem}, "projection", options={"tol": [1e-5, 1e-6, 1e-7]})
    results = run_study(study, store=tmp_path, workers=1, progress=intrude)
    assert [(row.problem, row.value) for row in results.rows] == [("own", 2.5)] * 3
    assert [(row.problem, row.value) for row in others[0].rows] == [("other", 9)]


def test_a_solver_that_loosens_its_own_tolerance_is_unverified():
    @attrs.frozen
    class Lax:
        tol: float = 1e-10

        def solve(self, problem, context):
            return ex.solve(problem, "pdhg", tol=1e-2)

    (row,) = run_study(Study("anisotropic", [Lax()]), workers=1).rows
    assert row.status == "unverified"


def test_a_verdict_of_infeasibility_counts_only_with_its_proof():
    @attrs.frozen
    class Defeatist:
        def solve(self, problem, context):
            return attrs.evolve(ex.solve(problem), status=ex.Status.INFEASIBLE)

    x = cp.Variable()
    models = {
        name: ex.Conic(cp.Problem(cp.Minimize(x), [cp.exp(x) <= 2, x >= low]))
        for name, low in (("empty", 1), ("fine", 0))
    }
    rows = run_study(Study(models, [Defeatist()], reference=0), workers=1).rows
    assert {row.problem: row.status for row in rows} == {
        "empty": "infeasible",
        "fine": "unverified",
    }


@pytest.mark.parametrize(
    "axes",
    [{"seeds": itertools.count()}, {"seeds": range(400), "options": {"max_iter": range(1, 400)}}],
    ids=["endless", "product"],
)
def test_an_outsized_study_is_refused_before_it_is_planned(axes):
    with pytest.raises(ex.InputError, match="may have 100,000 runs"):
        Study("anisotropic", **axes)


def test_a_worker_ends_when_its_pipe_closes():
    """That is the one sign of a parent's death that every system gives."""
    code = "from extremal.study.worker import main; main()"
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as worker:
        _, errors = worker.communicate(timeout=60)
    assert (worker.returncode, errors) == (0, b"")


def test_the_store_tells_apart_what_differs_only_behind_a_wrapper_or_a_special_method():
    def square(x):
        return x * x

    class Plus:
        def __init__(self, function, constant):
            functools.update_wrapper(self, function)
            self.constant = constant

    def table(constant):
        class Table:
            def __getitem__(self, _):
                return constant

        return Table()

    def marked(constant):
        square.offset = constant
        return square

    for build in (functools.partial(Plus, square), table, marked, lambda k: np.ma.array(1, mask=k)):
        assert fingerprint(build(0)) == fingerprint(build(0)) != fingerprint(build(1))

"""What holds for the samples of every family, with its default solver."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import numpy as np
import pytest

import extremal as ex
from extremal.files import read_result, write_result
from extremal.study.fingerprint import fingerprint
from extremal.testing import samples

PROBLEMS = {name: each for name, each in samples(object).items() if hasattr(each, "evidence")}
ONE_EACH = {type(problem).__name__: name for name, problem in PROBLEMS.items()}

every_family = pytest.mark.parametrize("name", ONE_EACH.values(), ids=ONE_EACH)


@every_family
def test_four_threads_at_once_get_the_answer_of_one(name):
    problem = PROBLEMS[name]
    alone = ex.solve(problem)
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(ex.solve, [problem] * 4):
            assert np.array_equal(result.value, alone.value)
            assert ex.verify(problem, result).ok


@every_family
def test_a_problem_and_its_result_travel_between_processes(name):
    problem = PROBLEMS[name]
    before, result = fingerprint(problem), ex.solve(problem)
    arrived, answer = (pickle.loads(cloudpickle.dumps(each)) for each in (problem, result))
    assert ex.verify(arrived, answer).ok
    assert fingerprint(problem) == before == fingerprint(samples(type(problem))[name])


@every_family
@pytest.mark.parametrize("suffix", [".csv", ".npz"])
def test_a_result_is_stored_as_a_table(name, suffix, tmp_path):
    result = ex.solve(PROBLEMS[name])
    write_result(result, tmp_path / f"result{suffix}")
    rows = {len(column) for column in result.table().values()}
    stored = read_result(tmp_path / f"result{suffix}")
    assert len(rows) == 1
    assert {len(column) for column in stored.values() if column.ndim} == rows


@every_family
def test_a_problem_and_its_result_print_as_a_summary_and_as_a_table(name):
    for shown in (PROBLEMS[name], ex.solve(PROBLEMS[name])):
        title, *lines = repr(shown).splitlines()
        assert title == type(shown).__name__
        assert 1 <= len(lines) == shown._repr_html_().count("<tr>") < 25


def press_ctrl_c(_):
    raise KeyboardInterrupt


HALTS = {
    ex.Status.TIME_LIMIT: {"time_limit": 0},
    ex.Status.STOPPED: {"callback": lambda _: True},
    ex.Status.INTERRUPTED: {"callback": press_ctrl_c},
}


@pytest.mark.filterwarnings("ignore::extremal.ConvergenceWarning")
@pytest.mark.parametrize("status", HALTS, ids=lambda status: status.name)
@every_family
def test_a_halted_run_takes_no_further_iteration_and_says_why(name, status):
    result = ex.solve(PROBLEMS[name], **HALTS[status])
    assert len(result.history) <= 1
    assert result.status is status or ex.verify(PROBLEMS[name], result).ok

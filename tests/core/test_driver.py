import math
import time

import pytest

import extremal as ex
from extremal.kit import Iterate, drive, in_threads


def run(values, context=None, max_iter=100):
    def steps():
        for k, value in enumerate(values):
            if value is KeyboardInterrupt:
                raise value
            yield Iterate(k, value, certificate=value)

    return drive(steps(), context or ex.Context(), tol=0.1, max_iter=max_iter)


@pytest.mark.parametrize(
    ("values", "status", "best"),
    [
        ([3, 2, 0.1, 0], ex.Status.CONVERGED, 2),
        ([3, 1, 2], ex.Status.STALLED, 1),
        ([3, 1, math.nan, 0], ex.Status.NON_FINITE, 1),
        ([3, 1, 2, KeyboardInterrupt], ex.Status.INTERRUPTED, 1),
        ([5, 4, 1, 2, 3, 0], ex.Status.ITERATION_LIMIT, 2),
    ],
)
def test_a_run_ends_with_its_reason_and_its_best_point(values, status, best):
    outcome = run(values, max_iter=4)
    assert (outcome.status, outcome.best.state) == (status, best)
    assert [record.iteration for record in outcome.history] == list(range(outcome.iterations + 1))


def test_the_callback_sees_each_iteration_and_can_stop_the_run():
    seen = []
    context = ex.Context(callback=lambda record: seen.append(record.value) or record.value < 3)
    assert run([4, 3, 2, 1], context).status is ex.Status.STOPPED
    assert seen == [4, 3, 2]


def test_the_time_limit_ends_a_run():
    assert run([4, 3], ex.Context(time_limit=0)).status is ex.Status.TIME_LIMIT


def test_progress_follows_the_digits_gained():
    fractions = []
    run([100, 10, 1, 0.1], ex.Context(progress=fractions.append))
    assert fractions == pytest.approx([0, 1 / 3, 2 / 3, 1])


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_threads_do_each_task_once_and_answer_in_order(threads):
    done = []

    def work(task):
        time.sleep(task % 3 / 1000)
        done.append(task)
        return -task

    assert list(in_threads(work, range(40), threads)) == [-task for task in range(40)]
    assert sorted(done) == list(range(40))

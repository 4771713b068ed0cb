"""Q-PRONTO, Krotov's method and GRAPE."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import reduce

import numpy as np
import pytest
from scipy.optimize import minimize

import extremal as ex

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
I = np.eye(2)  # noqa: E741
LOCAL = [np.kron(X, I), np.kron(Y, I), np.kron(I, X), np.kron(I, Y)]
CNOT = np.eye(4)[[0, 1, 3, 2]]

# The factor on the paper's weight, then the cost, the infidelity and max |u| by other software.
PAPER = [
    (1, 0.41980042, 0.4223, 0.4825),
    (0.1, 0.06795145, 8.439e-3, 0.8641),
    (0.01, 0.00719958, 9.599e-5, 0.9200),
]


def quietly(problem, *solver, **options):
    with warnings.catch_warnings(action="ignore", category=ex.ConvergenceWarning):
        return ex.solve(problem, *solver, **options)


def never_rises(result):
    return (np.diff([record.value for record in result.history]) <= 0).all()


def converges_quadratically(result):
    """Each of the last two steps squares the certificate, up to a modest constant."""
    a, b, c = (record.certificate for record in result.history[-3:])
    return a < 1e-3 and b <= 100 * a**2 and c <= 100 * b**2


@pytest.mark.parametrize("published", [False, True])
@pytest.mark.parametrize(("factor", "cost", "infidelity", "height"), PAPER)
def test_the_papers_qubit_has_the_known_costs(
    paper_qubit, factor, cost, infidelity, height, published
):
    problem = paper_qubit(factor, 500)
    result = ex.solve(problem, published=published)
    assert problem.infidelity(problem.guess) == pytest.approx(0.951459, abs=1e-6)
    assert result.value == pytest.approx(cost, abs=1e-8)
    assert result.infidelity == pytest.approx(infidelity, rel=1e-3)
    assert np.abs(result.x).max() == pytest.approx(height, abs=1e-4)
    assert result.used["solver"] == "pronto"
    assert ex.verify(problem, result).ok
    assert never_rises(result)
    assert published or converges_quadratically(result)


@pytest.mark.parametrize("published", [False, True])
def test_the_papers_pulse_is_named_a_saddle_and_escape_finds_the_minimum(paper_qubit, published):
    problem = paper_qubit(1, 40)
    kept, lower = (ex.solve(problem, escape=e, published=published) for e in (False, True))
    judge = ex.oracle(problem, "reference")
    curvatures = [
        np.linalg.eigvalsh([judge.hessian_action(r.x, axis).ravel() for axis in np.eye(40)])[0]
        for r in (kept, lower)
    ]
    assert curvatures[0] < 0 < curvatures[1]
    assert "saddle" in kept.message
    assert lower.detail == ""
    assert lower.value < kept.value - 0.09
    assert never_rises(lower)
    assert converges_quadratically(lower)


def test_the_first_published_step_is_the_capped_quasi_newton_step(paper_qubit, propagators):
    problem = paper_qubit(0.01, 12)
    u, h = problem.guess, 1e-6

    def states(pulse):
        return propagators(-Z / 2, [X], problem.times, pulse)[:, :, 0]

    z = np.array([states(u + h * e) - states(u - h * e) for e in np.eye(12)[..., None]]) / (2 * h)
    J, metric = z[:, -1, 0], problem.metric.ravel()
    gradient = (J.conj() * states(u)[-1, 0]).real + metric * u.ravel()
    step = -np.linalg.solve(np.outer(J.conj(), J).real + np.diag(metric), gradient)
    cap = 0.6 / np.linalg.norm(np.tensordot(step, z, 1), axis=1).max()
    assert cap < 1
    result = quietly(problem, published=True, max_iter=1)
    assert result.status is ex.Status.ITERATION_LIMIT
    assert result.x.ravel() == pytest.approx(u.ravel() + cap * step, rel=1e-6)


@pytest.mark.parametrize("solver", ["krotov", "quasi-newton", "reference"])
def test_krotov_grape_and_the_reference_find_the_same_pulse(paper_qubit, solver):
    problem = paper_qubit(0.1, 30, guess=lambda t: 0.3 * np.sin(2 * np.pi * t / 5) + 0.05)
    result, newton = ex.solve(problem, solver), ex.solve(problem)
    assert result.value == pytest.approx(newton.value, rel=1e-7)
    assert result.x == pytest.approx(newton.x, abs=2e-3)
    assert ex.verify(problem, result).ok


def test_newton_needs_far_fewer_iterations_than_krotov(paper_qubit):
    problem = paper_qubit(0.01, 500)
    newton = ex.solve(problem, infidelity=1e-2)
    krotov = ex.solve(problem, "krotov", infidelity=1e-2, step_weight=5)
    assert never_rises(krotov)
    assert newton.iterations <= 4 < 10 <= krotov.iterations


def test_krotov_lowers_the_cost_however_rash_its_step_weight(paper_qubit):
    result = ex.solve(paper_qubit(1e-4), "krotov", infidelity=1e-3, step_weight=1e-9)
    assert never_rises(result)
    assert result.history[-1].value == pytest.approx(result.value)


@pytest.mark.parametrize("solver", ["pronto", "krotov", "reference"])
def test_a_run_stops_once_the_infidelity_is_reached(solver):
    problem = ex.GatePulse(Z / 2, [X, Y], X, np.linspace(0, 3, 11))
    result = ex.solve(problem, solver, infidelity=1e-6)
    assert result.converged
    assert result.certificate == result.infidelity <= result.tolerance == 1e-6
    assert all(record.certificate > 0.99e-6 for record in result.history[:-1])
    assert ex.verify(problem, result).ok
    assert not ex.verify(problem, result, tol=result.infidelity / 2).ok


@pytest.mark.parametrize("solver", ["pronto", "krotov", "reference"])
def test_an_infidelity_that_the_weight_forbids_is_reported(paper_qubit, solver):
    problem = paper_qubit(1, 20)
    with pytest.warns(ex.ConvergenceWarning, match="lower weight"):
        result = ex.solve(problem, solver, infidelity=1e-6)
    assert result.status is ex.Status.STALLED
    assert not ex.verify(problem, result).ok


@pytest.mark.parametrize("seed", range(4))
def test_the_default_guess_and_weight_make_a_cnot(propagators, seed):
    times = np.linspace(0, 5, 41)
    result = ex.solve(ex.GatePulse(np.kron(Z, Z) / 2, LOCAL, CNOT, times), seed=seed)
    U = propagators(np.kron(Z, Z) / 2, LOCAL, times, result.x)[-1]
    assert result.converged
    assert 1 - abs(np.trace(CNOT @ U)) ** 2 / 16 < 1e-8


def test_the_default_guess_follows_its_seed_and_reaches_a_distant_resonance():
    problem = ex.StateTransfer(20 * Z, [X], [1, 0], [0, 1], np.linspace(0, 10, 301))
    first, again, other = (ex.solve(problem, infidelity=1e-6, seed=s) for s in (1, 1, 2))
    assert np.array_equal(first.x, again.x)
    assert not np.allclose(first.x, other.x)
    assert max(first.iterations, other.iterations) < 15


def test_the_three_qubit_fourier_gate_takes_a_few_iterations():
    def on(*factors):
        return reduce(np.kron, factors)

    controls = [on(*np.roll([P, I, I], site, axis=0)) for site in range(3) for P in (X, Y)]
    gate = np.fft.ifft(np.eye(8), norm="ortho")
    drift, times = (on(Z, Z, I) + on(I, Z, Z)) / 2, np.linspace(0, 12, 301)
    problem = ex.GatePulse(drift, controls, gate, times, weight=1e-7)
    result = ex.solve(problem, infidelity=1e-6)
    assert ex.verify(problem, result).ok
    assert result.iterations < 30


def test_a_spin_of_64_levels_is_turned_over(propagators):
    m = np.arange(63) + 1
    raising = np.diag(np.sqrt(m * (64 - m)), 1)
    drift, controls = np.diag(np.arange(64) / 2), [raising + raising.T, 1j * (raising - raising.T)]
    times, (first, *_, last) = np.linspace(0, 1, 11), np.eye(64)
    problem = ex.StateTransfer(drift, controls, first, last, times, guess=[1.3, 0])
    result = ex.solve(problem, infidelity=1e-6)
    assert abs(propagators(drift, controls, times, result.x)[-1, -1, 0]) ** 2 > 1 - 1e-6


def test_ten_thousand_intervals_give_the_cost_of_the_continuous_problem(paper_qubit):
    coarse, middle, fine = (ex.solve(paper_qubit(0.1, N)).value for N in (500, 1000, 10_000))
    assert fine == pytest.approx(middle + (middle - coarse) / 3, abs=2e-8)


def test_bounds_that_differ_per_control_give_scipys_bounded_minimum():
    bounds, times = [(-0.1, 0.45), (-0.05, None)], np.linspace(0, 3, 9)
    problem = ex.StateTransfer(Z / 4, [X, Y], [1, 0], [0, 1], times, weight=0.05, bounds=bounds)
    result = ex.solve(problem)
    peer = minimize(
        lambda x: problem.objective(x.reshape(8, 2)),
        (0.9 * result.x).ravel(),
        bounds=bounds * 8,
        method="SLSQP",
        tol=1e-14,
    )
    assert result.value == pytest.approx(peer.fun, rel=1e-7)
    assert result.x[:, 0].max() == 0.45 or result.x[:, 0].min() == -0.1
    assert (result.x >= [-0.1, -0.05]).all()
    assert (result.x[:, 0] <= 0.45).all()


@pytest.mark.parametrize("solver", ["pronto", "krotov", "quasi-newton"])
def test_a_bound_too_low_for_the_transfer_gives_the_constant_pulse(solver):
    problem = ex.StateTransfer(0 * Z, [X], [1, 0], [0, 1], [0, 0.3, 1, 2], guess=0.1, bounds=0.5)
    result = ex.solve(problem, solver)
    assert (result.x == 0.5).all()
    assert result.infidelity == pytest.approx(np.cos(1) ** 2)


@pytest.mark.parametrize("solver", ["pronto", {"published": True}, "quasi-newton"])
def test_a_zero_guess_is_escaped(paper_qubit, solver):
    result = ex.solve(paper_qubit(guess=0, intervals=10), solver)
    assert result.infidelity < 1e-3
    assert never_rises(result)


def test_a_zero_guess_is_escaped_where_it_is_a_strict_local_minimum():
    problem = ex.GatePulse(
        np.zeros((4, 4)), LOCAL, np.kron(X, X), np.linspace(0, 2, 9), guess=0, weight=1e-4
    )
    assert ex.solve(problem).infidelity < 1e-6


@pytest.mark.parametrize("solver", ["krotov", "gradient", "reference"])
def test_a_zero_guess_that_is_not_escaped_is_reported(paper_qubit, solver):
    problem = paper_qubit(guess=0, intervals=10)
    with pytest.warns(ex.ConvergenceWarning, match="guess is zero"):
        result = ex.solve(problem, solver)
    assert result.status is ex.Status.DEGENERATE
    assert not ex.verify(problem, result).ok


def test_a_full_turn_as_guess_is_escaped_or_reported():
    problem = ex.StateTransfer(0 * Z, [X], [1, 0], [0, 1], [0, 1, 2], guess=np.pi / 2, weight=1e-14)
    assert ex.solve(problem, infidelity=1e-9).converged
    assert quietly(problem, "krotov").status is ex.Status.DEGENERATE


def test_a_control_that_cannot_help_is_not_passed_off():
    arguments = Z, [Z], [1, 0], [0, 1], [0, 1, 2]
    assert quietly(ex.StateTransfer(*arguments, guess=0)).status is ex.Status.DEGENERATE
    with pytest.warns(ex.ConvergenceWarning, match="the pulse does nothing"):
        assert ex.solve(ex.StateTransfer(*arguments)).infidelity == pytest.approx(1)


def test_zero_is_the_answer_where_the_drift_does_the_task():
    problem = ex.StateTransfer(X, [Z], [1, 0], [0, 1], np.linspace(0, np.pi / 2, 6), guess=0)
    result = ex.solve(problem)
    assert not result.x.any()
    assert ex.verify(problem, result).ok


def test_a_designed_pulse_as_guess_needs_no_iteration(paper_qubit):
    assert ex.solve(paper_qubit(guess=ex.solve(paper_qubit()).x)).iterations == 0


@pytest.mark.parametrize("clock", [1e-8, 1e8])
def test_the_unit_of_time_changes_nothing(clock):
    def solved(clock):
        times = clock * np.linspace(0, 3, 21)
        return ex.solve(ex.StateTransfer(Z / clock, [X], [1, 0], [0, 1], times, bounds=1 / clock))

    scaled, plain = solved(clock), solved(1)
    assert scaled.value == pytest.approx(plain.value, rel=1e-9)
    assert clock * scaled.x == pytest.approx(plain.x, abs=1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_a_converged_result_is_verified_and_any_other_says_why(random_problem, seed):
    problem = random_problem(seed)
    for result in (quietly(problem), quietly(problem, "krotov", max_iter=10)):
        assert ex.verify(problem, result).ok == result.converged
        assert never_rises(result)
        assert result.history[-1].value == pytest.approx(result.value, rel=1e-9, abs=1e-12)
        assert result.converged or result.detail or result.iterations == 10


def test_a_callback_stops_the_run_at_its_best_pulse(paper_qubit):
    result = quietly(paper_qubit(), callback=lambda record: record.iteration == 2)
    assert result.status is ex.Status.STOPPED
    assert result.value == pytest.approx(result.history[2].value)
    assert result.oracle_calls > 2


def test_problems_and_results_pickle_and_threads_agree(paper_qubit):
    problem = paper_qubit(response="tanh", bounds=2)
    expected = pickle.loads(pickle.dumps(ex.solve(problem)))
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(ex.solve, [problem, problem, pickle.loads(pickle.dumps(problem))]))
    assert all(np.array_equal(result.x, expected.x) for result in results)


def test_a_state_too_large_for_the_riccati_matrix_goes_to_the_next_solver():
    problem = ex.GatePulse(np.eye(64), [np.ones((64, 64))], np.eye(64), [0, 1])
    names = {record.name for record in ex.implementations("solver", problem)}
    assert {"krotov", "quasi-newton"} <= names
    assert not {"pronto", "reference"} & names


def test_without_numba_the_same_pulse_comes_with_one_warning(python):
    program = """
import sys, extremal as ex
sys.modules["numba"] = None
r = ex.solve(ex.StateTransfer([[1, 0], [0, 0]], [[0, 1], [1, 0]], [1, 0], [0, 1], range(5)))
print(r.value, r.used["loop"])
"""
    done = python("-c", program)
    problem = ex.StateTransfer([[1, 0], [0, 0]], [[0, 1], [1, 0]], [1, 0], [0, 1], range(5))
    value, loop = done.stdout.split()
    assert float(value) == pytest.approx(ex.solve(problem).value, rel=1e-9)
    assert loop == "numpy"
    assert done.stderr.count("PluginWarning") == 1


def test_a_control_that_is_nearly_free_does_not_freeze_the_other():
    arguments = Z / 2, [X, 0 * Y], [1, 0], [0, 1], np.linspace(0, 3, 9)
    uneven, even = (ex.StateTransfer(*arguments, weight=[0.1, w]) for w in (1e-20, 0.1))
    assert ex.solve(uneven).value == pytest.approx(ex.solve(even).value)


def test_a_pulse_that_outruns_the_penalty_is_pointed_out():
    pump = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]])
    problem = ex.StateTransfer(
        0 * pump, [pump, np.flip(pump)], [1, 0, 0], [0, 0, 1], range(4), forbidden=[1]
    )
    with pytest.warns(ex.ConvergenceWarning, match="between two times"):
        ex.solve(problem)

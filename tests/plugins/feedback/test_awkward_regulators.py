"""Free inputs, feedthrough, single precision, large plants, and costs without a minimum."""

import numpy as np
import pytest
from scipy import linalg, optimize

import extremal as ex
from extremal.problems.feedback import closed_loop, lqr, plant

CHAIN = np.array([[0.0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0, -1, -3, -3]])


@pytest.mark.parametrize("unit", [1, 1e5])
@pytest.mark.parametrize("name", [None, "quasi-newton"])
def test_an_input_may_be_free_under_output_feedback(name, unit, plants):
    """A PI loop around 1/(s + 1)³ after a step in the load, of which only the error counts."""
    B, Q = np.eye(4)[:, 3:], np.diag([1.0, 0, 0, 0])
    problem = ex.LQR(CHAIN, B * unit, Q, 0, C=np.eye(4)[:2], Sigma=B @ B.T)
    result = ex.solve(problem, name, **({} if name else {"starts": 2}))
    best = optimize.minimize(
        lambda K: plants.cost(problem, K / unit), [0.5, 1], method="Nelder-Mead", tol=1e-9
    )
    assert result.cost == pytest.approx(best.fun, rel=1e-8)
    assert ex.verify(problem, result).ok


@pytest.mark.parametrize("dt", [None, 1])
def test_a_pattern_holds_for_the_gain_around_the_feedthrough(dt, plants, rng):
    D = rng.normal(size=(2, 2)) / 2
    problem = plants.stable(rng, 4, 2, 2, dt=dt, D=D, pattern=np.eye(2), K0=0)
    result = ex.solve(problem)

    def cost(entries):
        return plants.cost(
            problem, np.linalg.solve(np.eye(2) + entries[:, None] * D, np.diag(entries))
        )

    best = optimize.minimize(cost, 0.9 * result.K.diagonal(), method="Nelder-Mead", tol=1e-9)
    assert result.K[0, 1] == result.K[1, 0] == 0
    assert result.cost == pytest.approx(best.fun, rel=1e-9)
    assert ex.verify(problem, result).ok


def test_the_best_gain_may_lie_beyond_an_infinite_one():
    """For ẋ = u the best loop is u = −x, which with y = x + 2u takes K = −1."""
    assert ex.solve(ex.LQR(0, 1, 1, 1, D=2)).K.item() == pytest.approx(-1)
    with pytest.raises(ex.InputError, match="ill-posed"):
        ex.solve(ex.LQR(0, 1, 1, 1, D=1))


@pytest.mark.parametrize("rank", [2, 6])
def test_a_weight_may_be_asymmetric_and_indefinite_by_single_precision(rank, rng):
    G, root = (rng.normal(size=(k, rank)).astype(np.float32) for k in (6, rank))
    Q = G @ (root @ root.T) @ G.T
    A, B = rng.normal(size=(6, 6)), rng.normal(size=(6, 2))
    X = linalg.solve_continuous_are(A, B, (Q.astype(float) + Q.T) / 2, np.eye(2))
    for weight in (Q, Q.astype(float), (Q + Q.T) / 2):
        assert ex.solve(ex.LQR(A, B, weight, 1)).cost == pytest.approx(np.trace(X), rel=1e-5)


@pytest.mark.parametrize("n", [4, 150])
def test_posing_a_problem_takes_no_balancing_and_no_eigenvalues(n, rng, monkeypatch):
    for module, name in ((plant, "riccati_units"), (closed_loop, "Lyapunov"), (lqr, "check_modes")):
        monkeypatch.delattr(module, name)
    A, B = rng.normal(size=(n, n)), rng.normal(size=(n, 2))
    assert ex.LQR(A, B, 1, 1).shape == ex.LQR(A, B, 1, 1, C=A).shape == (2, n)


def test_a_large_plant_is_refused_when_it_is_solved():
    A, B = np.diag(np.append(-np.ones(149), 2)), np.eye(150, 1)
    for problem, cause in (
        (ex.LQR(A, B, 1, 1), "the mode 2"),
        (ex.LQR(A, B, 1, 1, K0=0), "K0 must"),
    ):
        with pytest.raises(ex.InputError, match=cause):
            ex.solve(problem)


def test_the_default_search_turns_in_a_valley_that_leads_to_high_gains(plants):
    A, C = [[-1, 3, 3], [-1, -1, -2], [-1, -2, 2]], np.eye(3)[:2]
    problem = ex.LQR(A, [1, 1, -1], 1, 1, C=C, Sigma=np.diag([0, 0, 1]), K0=[-90, 550])
    with pytest.warns(ex.ConvergenceWarning):
        result = ex.solve(problem, max_iter=40)
    assert result.cost < plants.cost(problem, [-1800, 5500])


def test_a_cost_that_falls_to_the_edge_of_stability_says_so():
    A = np.array([[0.0, 1, 0, 0], [0, 0, 1, 0], [-1, -3, -3, 0], [1, 0, 0, 0]])
    problem = ex.LQR(A, [0, 0, 1, 0], np.diag([1.0, 0, 0, 0]), 0.01, C=np.eye(4)[[0, 3]])
    with pytest.warns(ex.ConvergenceWarning, match="edge of stability"):
        ex.solve(problem, starts=1, max_iter=60)

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are

import extremal as ex

A = np.array([[[-1, 0.5], [0.1, -1]], [[-1, 0.1], [0.5, -1]], [[-1, 1], [-1, -1]]])
D = np.array([[[1.5, 0.2], [0.2, 0.5]], [[0.5, -0.2], [-0.2, 1.5]], [[1.2, 0], [0, 1.2]]])
SIGMA = 0.2 * np.eye(2)
ANGLES = np.linspace(0, np.pi, 400)
CIRCLE = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])


@pytest.mark.parametrize("Sigma", [SIGMA, -SIGMA, np.diag([0.3, -2]), 0 * SIGMA])
def test_one_mode_follows_the_riccati_equation(Sigma):
    def riccati(_, entries):
        P = entries.reshape(2, 2)
        return (A[0].T @ P + P @ A[0] + D[0] + P @ Sigma @ P).ravel()

    flow = solve_ivp(riccati, (0, 3), np.zeros(4), "DOP853", rtol=1e-12, atol=1e-14)
    (P,) = ex.solve(ex.SwitchedLQ(A[0], D[0], Sigma, 1.5, 2)).x.matrices
    assert np.allclose(P.ravel(), flow.y[:, -1], rtol=1e-9)


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_one_stiff_mode_settles_at_the_algebraic_solution_at_any_scale(scale):
    stiff = A[0] + np.diag([0, -1e5])
    P = scale * solve_continuous_are(stiff, np.eye(2), D[0], -np.linalg.inv(SIGMA))
    function = ex.solve(ex.SwitchedLQ(stiff, scale * D[0], SIGMA / scale, 10, 4)).x
    assert np.allclose(function.gradient(CIRCLE), CIRCLE @ P, rtol=0, atol=1e-9 * scale)
    assert function([1, 2]) == pytest.approx(P @ [1, 2] @ [1, 2] / 2)
    assert np.abs(function.residual(CIRCLE)).max() < 1e-8 * scale


def test_lossless_pruning_equals_enumeration():
    problem = ex.SwitchedLQ(A, D, SIGMA, 0.3, 6)
    ours, everything = (ex.solve(problem, name).x for name in (None, "reference"))
    assert len(ours) < len(everything) / 5
    assert np.allclose(ours(CIRCLE), everything(CIRCLE), rtol=1e-9)


@pytest.mark.filterwarnings("ignore:.*pruning may have lost")
def test_the_residual_falls_as_the_step_shrinks_and_keep_grows():
    def residual(step, keep):
        function = ex.solve(ex.SwitchedLQ(A, D, SIGMA, step, round(6.4 / step), keep=keep)).x
        return np.abs(function.residual(CIRCLE)).mean()

    coarse, middle, fine = residual(0.8, 4), residual(0.4, 12), residual(0.1, 40)
    assert coarse > middle > 2 * fine
    assert residual(0.1, 3) > 2 * fine


def test_the_gradient_and_the_mode_follow_from_the_value():
    function, x, h = ex.solve(ex.SwitchedLQ(A, D, SIGMA, 0.3, 5)).x, CIRCLE[7::40], 1e-7
    p = np.column_stack([(function(x + h * e) - function(x - h * e)) / (2 * h) for e in np.eye(2)])
    modes = zip(A, D, strict=True)
    H = np.array(
        [np.sum(p * (x @ a.T) + x * (x @ d) / 2 + p * (p @ SIGMA) / 2, 1) for a, d in modes]
    )
    assert np.allclose(function.gradient(x), p, atol=1e-7)
    assert np.allclose(function.residual(x), H.max(axis=0), atol=1e-7)
    assert function.mode(x).tolist() == H.argmax(axis=0).tolist()
    assert function.mode(x[0]) == function.mode(x)[0]


@pytest.mark.parametrize("solver", ["max-plus", "reference"])
@pytest.mark.parametrize(("step", "whole"), [(0.5, 3), (1.5, 1), (3.3, 0), (2 * np.pi + 0.1, 0)])
def test_a_flow_that_blows_up_is_reported_even_between_steps(solver, step, whole):
    """Ṗ = 1 + P² gives tan t, which is finite again past its pole."""
    with pytest.warns(ex.ConvergenceWarning):
        result = ex.solve(ex.SwitchedLQ(0, 1, 1, step, 5), solver)
    assert (result.status, result.x.steps) == (ex.Status.UNBOUNDED, whole)
    assert result.x(1) == pytest.approx(np.tan(whole * step) / 2)


def test_growth_past_the_range_of_doubles_counts_as_blowing_up():
    with pytest.warns(ex.ConvergenceWarning, match="blows up in step 4"):
        result = ex.solve(ex.SwitchedLQ(A + 50 * np.eye(2), D, 0 * SIGMA, 1, 20))
    assert np.isfinite(result.value)


@pytest.mark.filterwarnings("ignore::extremal.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(20))
def test_a_run_on_tied_or_badly_scaled_modes_verifies_or_blows_up(seed):
    rng = np.random.default_rng(seed)
    scale, (a, c, s) = 10.0 ** rng.integers(-8, 9), rng.integers(-1, 2, (3, 3, 3, 3))
    c[..., 1:] = s[..., 1:] = 0
    problem = ex.SwitchedLQ(
        a, scale * c @ c.mT, s @ s.mT / scale, 0.15, 4, keep=[None, 5][seed % 2]
    )
    result = ex.solve(problem)
    assert result.status is ex.Status.UNBOUNDED or ex.verify(problem, result).ok


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((A, A, SIGMA), r"D\[0\] must be symmetric"),
        ((A, D[:2], SIGMA), "D has 2 matrices for 3 modes"),
        ((A, D, np.eye(3)), "Sigma must be 2×2"),
        ((A, D, -SIGMA), r"Sigma\[0\] must be positive semidefinite"),
        ((np.ones((2, 3)), D, SIGMA), "A must be square"),
        ((A * np.nan, D, SIGMA), "A must be finite"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ex.InputError, match=message):
        ex.SwitchedLQ(*arguments, 0.1, 3)

"""Functions of time do not alias, limits hold in their own units, and verify is not fooled."""

import attrs
import numpy as np
import pytest

import extremal as ex

CART, PUSH = [[0, 1], [0, 0]], ex.Box(-1, 1)


@pytest.mark.parametrize("periods", [16, 64, 256])
def test_an_input_gain_that_vanishes_on_every_dyadic_grid_still_acts(periods):
    def B(t):
        return [[np.sin(2 * np.pi * periods * t)]]

    problem = ex.Reach([[0]], B, PUSH, ex.Ball(radius=0.1), [[2]], 1)
    result = ex.solve(problem, tol=1e-4)
    assert result.value == pytest.approx(2 - 2 / np.pi - 0.1, abs=5e-4)
    assert ex.verify(problem, result).ok


@pytest.mark.parametrize("width", [0.05, 0.004])
def test_a_short_burn_in_a_long_horizon_is_used(width):

    def B(t):
        return [[np.exp(-(((t - 7.31) / width) ** 2))]]

    problem = ex.Reach([[0]], B, PUSH, ex.Ball(radius=0.1), [[1]], 20)
    result = ex.solve(problem)
    assert result.value == pytest.approx(0.9 - width * np.pi**0.5, abs=1e-4)
    assert ex.verify(problem, result).ok


def test_a_coefficient_that_no_sampling_resolves_is_refused():
    with pytest.raises(ex.InputError, match="varies too fast"):
        ex.Reach([[0]], lambda t: [[np.sin(1e9 * t)]], PUSH, ex.Ball(), [[2]], 1)


def test_verify_integrates_the_users_function_and_not_the_solvers_samples():
    def reach(ripple):
        def B(t):
            return [[1 + ripple * np.sin(2 * np.pi * 128 * t) ** 2]]

        return ex.Reach([[0]], B, PUSH, ex.Ball(radius=0.1), [[3]], 1)

    rippled = reach(0.01)
    assert not ex.verify(rippled, attrs.evolve(ex.solve(reach(0)), problem=rippled)).ok


@pytest.mark.parametrize("metre", [1, 1e-3])
def test_a_train_stops_at_its_platform_in_any_unit_of_length(metre):
    distance, brake, crawl = 4e7 * metre, 0.02 * metre, 1e-3 * metre
    platform = ex.Box([-metre, -crawl], [metre, crawl])
    problem = ex.MinimumTime(CART, [0, 1], ex.Box(-brake, brake), platform, [[distance, 0]], 1e5)
    result = ex.solve(problem)
    assert result.value == pytest.approx(2 * (distance / brake) ** 0.5, rel=1e-4)
    assert (np.abs(result.terminal[0]) <= 1.002 * platform.upper).all()
    assert ex.verify(problem, result).ok


def test_an_arrival_that_breaks_the_small_limit_alone_is_rejected():
    def stop(slowest, fastest):
        target = ex.Box([-1, slowest], [1, fastest])
        return ex.MinimumTime(CART, [0, 1], ex.Box(-0.02, 0.02), target, [[4e7, 0]], 1e5)

    strict = stop(-1e-4, 1e-4)
    assert not ex.verify(strict, attrs.evolve(ex.solve(stop(-5e-3, -1e-3)), problem=strict)).ok


def test_a_tube_that_is_cut_short_says_so():
    problem = ex.Reach([[0, 1], [-9, 0]], [0, 1], PUSH, ex.Box(-0.1, 0.1), [[4, 1]], 9, tube=True)
    with pytest.warns(ex.ConvergenceWarning):
        assert ex.solve(problem, max_iter=1).status is ex.Status.ITERATION_LIMIT


@pytest.mark.parametrize("tube", [False, True])
def test_the_sign_of_a_value_respects_a_limit_in_a_small_unit(tube):
    """In 2 s the cart sheds 2 m/s, and the speed is in units of 1e6 m/s."""
    dock, starts = ex.Box([-1, -1e-7], [1, 1e-7]), [[3, -2.3e-6], [2, -1.9e-6]]
    problem = ex.Reach([[0, 1e6], [0, 0]], [0, 1e-6], PUSH, dock, starts, 2, tube=tube)
    result = ex.solve(problem)
    assert (result.value > 0).tolist() == [True, False]
    assert abs(result.terminal[1, 1]) <= 1.01e-7
    assert ex.verify(problem, result).ok

import numpy as np
import pytest
from matplotlib import pyplot

import extremal as ex
from extremal.plots import convergence, landscape

INTEGRATOR = ex.LQR(0, 0.5, 1, 1, K0=3)


@pytest.fixture(autouse=True)
def closing_the_figures():
    yield
    pyplot.close("all")


def test_convergence_draws_each_history_under_its_name():
    results = [ex.solve(INTEGRATOR, name) for name in ("newton", "gradient")]
    ax = convergence(results)
    assert [text.get_text() for text in ax.get_legend().texts] == ["newton", "gradient"]
    assert ax.lines[1].get_ydata()[0] == results[1].history[0].certificate
    ax = convergence({"mine": results[0]}, optimum=2, against="seconds")
    assert ax.lines[0].get_ydata()[0] == pytest.approx((3 + 1 / 3) / 2 - 1)


def test_the_landscape_of_one_gain_is_its_cost_where_it_stabilises():
    gains, costs = landscape(INTEGRATOR, limits=(-1, 3), resolution=9).lines[0].get_data()
    assert np.isnan(costs[gains <= 0]).all()
    assert costs[gains > 0] == pytest.approx(gains[gains > 0] + 1 / gains[gains > 0])


def test_the_landscape_of_two_gains_marks_the_optimum():
    problem = ex.LQR(np.diag([0, 1]), np.eye(2), 1, 1)
    ax = landscape(problem, entries=[(0, 0), (1, 1)], resolution=12)
    assert ax.lines[0].get_xydata()[0] == pytest.approx([1, 1 + 2**0.5])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("K[0, 0]", "K[1, 1]")


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: landscape(ex.LQR(-np.eye(2), np.eye(2), 1, 1)), "K has 4 free ones"),
        (lambda: landscape(INTEGRATOR, entries=[(0, 1)]), "one or two free places"),
        (lambda: landscape(INTEGRATOR, limits=(2, 1)), "limits must be"),
        (lambda: landscape(INTEGRATOR, limits=(-2, -1)), "no gain within the limits"),
        (lambda: convergence([]), "must not be empty"),
        (lambda: convergence(ex.solve(INTEGRATOR, "reference")), "has no history"),
        (lambda: convergence(ex.solve(INTEGRATOR), against="time"), "unknown axis"),
    ],
)
def test_a_plot_that_cannot_be_drawn_says_why(draw, message):
    with pytest.raises(ex.InputError, match=message):
        draw()

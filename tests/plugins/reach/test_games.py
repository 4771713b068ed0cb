"""Against a disturbance, winners win in closed loop, and losers are those of closed forms."""

import numpy as np
import pytest
from attrs import evolve
from scipy.signal import cont2discrete

import extremal as ex
from extremal.plots import outcomes

CART, SPRING, PUSH = np.array([[0.0, 1], [0, 0]]), np.array([[0.0, 1], [-1, 0]]), [0, 1]
UNIT, GUSTS = ex.Box(-1, 1), ex.Box(-0.3, 0.3)
GRID = np.reshape(np.meshgrid(*[np.linspace(-2.03, 2.01, 9)] * 2), (2, -1)).T


def solved(problem, **options):
    result = ex.solve(problem, tol=1e-3, **options)
    assert ex.verify(problem, result).ok
    return result


@pytest.mark.parametrize("metre", [1, 1e6])
def test_against_a_matched_disturbance_the_winners_are_those_of_a_weaker_control(metre):
    def reach(push, units, **gusts):
        A, target = units[:, None] * CART / units, ex.Box(-0.4 * units, 0.4 * units)
        return ex.Reach(A, PUSH, push, target, GRID * units, 1.5, **gusts)

    weaker = solved(reach(ex.Box(-0.7, 0.7), np.ones(2)))
    result = solved(reach(UNIT, np.array([metre, 1]), E=PUSH, disturbances=GUSTS))
    assert result.outcome.tolist() == weaker.outcome.tolist()
    assert set(result.outcome) == {"wins", "loses"}


def test_no_start_wins_if_the_last_moments_alone_defeat_the_control():
    # In the last second the wind moves the cart by ±1, and its motor by no more than ±0.5.
    problem = ex.Reach(
        CART, PUSH, UNIT, ex.Box([-0.4, -9], [0.4, 9]), GRID, 3, E=[1, 0], disturbances=UNIT
    )
    result = solved(problem)
    assert (result.value <= 0).any()
    assert set(result.outcome) == {"loses"}


@pytest.mark.parametrize(
    ("A", "B", "E", "target", "start"),
    [
        (SPRING, [[0], [1]], [[1], [0]], ex.Ball(2, 0.5), [1.0, 0.5]),
        (np.eye(3, k=1), [[0], [0], [3]], [[0], [1], [0]], ex.Box(-0.6, 0.6), [0.3, 0, 0]),
    ],
)
def test_a_strategy_arrives_although_the_disturbance_changes_within_its_cells(
    A, B, E, target, start, rng
):
    w = 0.05 * np.ones((len(A), 1))
    result = solved(ex.Reach(A, B, UNIT, target, start, 3, E=E, disturbances=GUSTS, affine=w))
    (strategy,) = result.strategies
    h = strategy.times[1] / 3
    Phi, Gamma, *_ = cont2discrete((A, np.hstack([B, E, w]), np.eye(len(A)), 0), h)
    for frequency in (0, 1, 2.5, 40):
        x, phase = np.array(start), rng.uniform(0, 6)
        for k, t in enumerate(strategy.times[:-1]):
            u = strategy(k, x)
            assert UNIT.contains(u)
            for s in t + h * np.arange(3):
                x = Phi @ x + Gamma @ [*u, 0.3 * np.sign(np.sin(frequency * s + phase)), 1]
        assert target.contains(x)


def test_a_tube_and_a_union_on_a_line_have_their_closed_forms():
    gusts = {"E": 1, "disturbances": ex.Box(-0.5, 0.5)}
    tube = solved(ex.Reach(0, 1, UNIT, UNIT, [[0], [1.9], [2.1], [-2.1]], 2, tube=True, **gusts))
    assert tube.outcome.tolist() == ["wins", "wins", "loses", "loses"]
    union = solved(ex.Reach(0, 1, UNIT, [UNIT, ex.Box(5, 6)], [[1.9], [4.1], [7.1]], 2, **gusts))
    assert union.outcome.tolist() == ["wins", "wins", "loses"]


def test_verify_refuses_the_evidence_of_another_start_and_of_a_weaker_disturbance():
    def reach(gust, starts):
        return ex.Reach(
            SPRING,
            PUSH,
            UNIT,
            ex.Ball(2, 0.2),
            starts,
            3,
            E=[1, 0],
            disturbances=ex.Box(-gust, gust),
        )

    calm, stormy = reach(0.1, [[0, 0], [9, 0]]), reach(0.7, [[0, 0], [9, 0]])
    won, lost = solved(calm), solved(stormy)
    assert (won.outcome[0], lost.outcome[0]) == ("wins", "loses")
    assert not ex.verify(calm, evolve(won, strategies=won.strategies[::-1])).ok
    assert not ex.verify(stormy, evolve(lost, strategies=won.strategies)).ok
    assert not ex.verify(calm, evolve(won, refutations=lost.refutations)).ok


def test_the_plot_colours_the_winners():
    from matplotlib.figure import Figure

    problem = ex.Reach(0 * CART, np.eye(2), UNIT, UNIT, [0, 0], 1, E=np.eye(2), disturbances=GUSTS)
    ax = outcomes(problem, limits=(-2, 2), resolution=9, ax=Figure().subplots())
    assert np.count_nonzero(ax.collections[0].get_array() == 0) == 7 * 7


@pytest.mark.parametrize(
    ("shape", "gusts"),
    [
        (np.eye(2), ex.Ball(np.inf, 0.5)),
        (np.array([[1, 0.8], [0, 0.5]]), None),
        (np.array([[1, 0.8, 0], [0, 0.5, 1], [0.7, 0, 1]]), None),
    ],
)
def test_sets_of_one_shape_leave_no_start_unknown(shape, gusts):
    # The winners are ½Z + Z − ½Z = Z.
    eye, half = np.eye(len(shape)), ex.Zonotope(shape / 2)
    starts = np.outer([0.97, -0.97, 1.03], shape.sum(axis=1))
    game = ex.Reach(
        0 * eye, eye, ex.Zonotope(shape), half, starts, 1, E=eye, disturbances=gusts or half
    )
    assert solved(game, compiled=False).outcome.tolist() == ["wins", "wins", "loses"]

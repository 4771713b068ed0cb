import control
import cvxpy as cp
import numpy as np
import pytest
from attrs import evolve
from scipy import signal
from scipy.integrate import solve_ivp

import extremal as ex
from extremal.plots import reachable_set, trajectories
from extremal.testing import samples

INTEGRATOR, OSCILLATOR, PUSH = np.array([[0, 1], [0, 0]]), np.array([[0, 1], [-1, 0]]), [0, 1]
UNIT, STILL = ex.Box(-1, 1), np.zeros((2, 2))
TRIANGLE = ex.Polyhedron([[1, 1], [-1, 0], [0, -1]], [1, 0.3, 0.3])


def solved(problem, *arguments, **options):
    result = ex.solve(problem, *arguments, **options)
    assert ex.verify(problem, result).ok
    return result


@pytest.mark.parametrize(
    ("controls", "constrain"),
    [
        (ex.Box([-1, 0], [1, 0.5]), lambda u: [cp.abs(u[:, 0]) <= 1, u[:, 1] >= 0, u[:, 1] <= 0.5]),
        (ex.Ball(2, 0.7), lambda u: [cp.norm(u, 2, axis=1) <= 0.7]),
        (ex.Ball(1), lambda u: [cp.norm(u, 1, axis=1) <= 1]),
        (ex.Simplex(), lambda u: [u >= 0, cp.sum(u, axis=1) == 1]),
        (TRIANGLE, lambda u: [u >= -0.3, cp.sum(u, axis=1) <= 1]),
    ],
)
def test_values_agree_with_a_direct_transcription(controls, constrain, rng):
    A, B, x = rng.normal(size=(4, 4)) / 2, rng.normal(size=(4, 2)), 3 * rng.normal(size=(2, 4))
    result = solved(ex.Reach(A, B, controls, ex.Box(-0.2, 0.2), x, 1.5), tol=1e-6)
    Phi, Gamma, *_ = signal.cont2discrete((A, B, np.eye(4), 0), 1.5 / 400)
    for start, value in zip(x, result.value, strict=True):
        u, states, aim = cp.Variable((400, 2)), cp.Variable((401, 4)), cp.Variable(4)
        rules = [states[0] == start, states[1:] == states[:-1] @ Phi.T + u @ Gamma.T]
        rules += [cp.abs(aim) <= 0.2, *constrain(u)]
        direct = cp.Problem(cp.Minimize(cp.norm(states[-1] - aim)), rules)
        assert value == pytest.approx(direct.solve("CLARABEL", canon_backend="SCIPY"), abs=3e-5)


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-7])
def test_the_gap_brackets_a_closed_form_at_each_tolerance(tol):
    # ∫|sin| over seven radians is how far the oscillator's position can be moved.
    x, reach = np.array([9.0, 2.0]), 5 - np.cos(7)
    exact = x @ [np.cos(7), np.sin(7)] - reach
    problem = ex.Reach(OSCILLATOR, PUSH, UNIT, ex.HalfSpace([1, 0], 0), x, 7)
    result = solved(problem, tol=tol)
    assert result.value <= exact <= result.value + result.gap
    assert result.gap <= tol * (exact + problem.scales())
    assert result.x[0] == pytest.approx([np.cos(7), np.sin(7)])


def test_without_drift_it_is_the_hamilton_jacobi_solution(rng):
    x, distance = 3 * rng.normal(size=(20, 2)), ex.Shifted(ex.Norm(2), offset=-0.5)
    expected = ex.solve(ex.HamiltonJacobi(ex.Norm(1), distance, x, 1.2)).value
    result = solved(ex.Reach(STILL, np.eye(2), UNIT, ex.Ball(2, 0.5), x, 1.2), tol=1e-8)
    assert result.value == pytest.approx(expected, abs=1e-7)


def test_another_integrator_follows_the_trajectory_of_a_system_that_varies_and_jumps():
    def A(t):
        return [[0, 1], [-1 - np.sin(3 * t), 0.0]]

    def B(t):
        return np.array([0, 1 if t < 0.613 else 2])

    result = solved(ex.Reach(A, B, UNIT, ex.Ball(2, 0.1), [3, 1], 1.5), tol=1e-4)
    x, times = np.array([3.0, 1]), result.times[0]
    for k, (u,) in enumerate(result.control[0]):
        flow = solve_ivp(
            lambda t, y, u=u: A(t) @ y + B(t) * u, times[k : k + 2], x, rtol=1e-11, atol=1e-12
        )
        x = flow.y[:, -1]
    assert result.trajectory[0, -1] == pytest.approx(x, abs=1e-7)
    assert np.linalg.norm(x) - 0.1 == pytest.approx(result.value[0], abs=1e-3)


def test_a_tube_finds_the_nearest_pass_of_an_orbit():
    orbit = OSCILLATOR, PUSH, ex.Box(0, 0), ex.Ball(2, 0.05, [0, 2]), [[2, 0], [2.3, 0]]
    result = solved(ex.Reach(*orbit, 6, tube=True))
    assert result.value == pytest.approx([-0.05, 0.25], abs=1e-4)
    assert result.times[:, -1] == pytest.approx(1.5 * np.pi, abs=1e-2)
    late = solved(ex.Reach(*orbit, 6, tube=True, after=5))
    assert late.value == pytest.approx(solved(ex.Reach(*orbit, 5)).value, abs=1e-4)


def test_a_union_takes_the_nearest_of_its_sets(rng):
    x, sets = 3 * rng.normal(size=(20, 2)), [ex.Ball(2, 0.5, [3, 0]), ex.Box(-2, -1)]
    apart = [solved(ex.Reach(INTEGRATOR, PUSH, UNIT, each, x, 1)).value for each in sets]
    both = solved(ex.Reach(INTEGRATOR, PUSH, UNIT, sets, x, 1))
    assert both.value == pytest.approx(np.min(apart, axis=0), abs=2e-4)


def test_a_matched_disturbance_weakens_the_control_and_the_bound_is_named(rng):
    x, ball = 2 * rng.normal(size=(20, 2)), ex.Ball(2, 0.3)
    weaker = solved(ex.Reach(INTEGRATOR, PUSH, ex.Box(-0.7, 0.7), ball, x, 1.5))
    gusts = {"E": PUSH, "disturbances": ex.Box(-0.3, 0.3)}
    result = solved(ex.Reach(INTEGRATOR, PUSH, UNIT, ball, x, 1.5, **gusts))
    assert result.value == pytest.approx(weaker.value, abs=2e-4)
    tube = solved(ex.Reach(INTEGRATOR, PUSH, UNIT, ball, x[:2], 1.5, tube=True, **gusts))
    union = solved(ex.Reach(INTEGRATOR, PUSH, UNIT, [ball, ex.Box(2, 3)], x[:2], 1.5, **gusts))
    assert [r.bound for r in (weaker, result, tube, union)] == ["exact", "lower", "none", "none"]


def test_a_disturbance_that_the_control_cannot_answer_is_found_from_inside_the_target():
    gusts = {"E": [1, 0], "disturbances": UNIT}
    result = solved(ex.Reach(STILL, PUSH, UNIT, ex.Ball(2, 0.5), [0, 0.2], 2, **gusts))
    assert result.value == pytest.approx([1.5])


def test_state_space_models_stand_for_the_matrices():
    rest, matrices = (UNIT, ex.Ball(), [3, 1], 1), (INTEGRATOR, [[0], [1]], np.eye(2), [[0], [0]])
    expected = ex.solve(ex.Reach(INTEGRATOR, PUSH, *rest)).value
    for model in (control.ss(*matrices), signal.StateSpace(*matrices)):
        assert ex.solve(ex.Reach(model, *rest)).value == expected
    with pytest.raises(ex.InputError, match="continuous time"):
        ex.Reach(control.ss(*matrices, dt=0.1), *rest)


def test_a_stiff_actuator_is_resolved_on_a_graded_grid():
    # The velocity follows the control at once, and is cut in the last microseconds.
    result = solved(ex.Reach([[0, 1], [0, -1e6]], [0, 1e6], UNIT, ex.Ball(2, 0.1), [5, 0], 2))
    assert result.value == pytest.approx([2.9], abs=1e-4)
    assert result.control.shape[1] < 2000


@pytest.mark.parametrize(("rate", "status"), [(1000, "NON_FINITE"), (40, "STALLED")])
def test_growth_beyond_double_precision_ends_with_a_status(rate, status):
    with pytest.warns(ex.ConvergenceWarning):
        result = ex.solve(ex.Reach(rate, 1, UNIT, ex.Ball(2, 1e-3), [1e-3], 1), max_cells=256)
    assert result.status.name == status
    assert result.value <= 0


def test_the_numpy_loop_threads_and_other_projections_give_the_same(rng):
    ellipsoid = ex.Ellipsoid([[2, 1], [1, 1]])
    problem = ex.Reach(
        OSCILLATOR, np.eye(2), ellipsoid, ex.Ball(1), 5 * rng.normal(size=(600, 2)), 1
    )
    one, two = (solved(problem, threads=count) for count in (1, 2))
    assert np.array_equal(one.control, two.control)
    plain = solved(problem.take(range(3)), using={"controls": "reference"})
    assert (one.used["loop"], plain.used["loop"]) == ("compiled", "numpy")
    assert plain.value == pytest.approx(one.value[:3], abs=2e-4)


def test_a_run_that_is_stopped_still_brackets_every_point(rng):
    problem = ex.Reach(INTEGRATOR, PUSH, UNIT, ex.Ball(), 5 * rng.normal(size=(900, 2)), 1)
    with pytest.warns(ex.ConvergenceWarning):
        early = ex.solve(problem, callback=lambda record: record.iteration > 0, threads=1)
    truth = ex.solve(problem).value
    assert early.status is ex.Status.STOPPED
    assert (early.value - 1e-3 <= truth).all()
    assert (truth <= early.value + early.gap + 1e-3).all()


def test_verify_sees_a_wrong_value_a_forbidden_control_and_a_gap_in_the_proof():
    problem = samples(ex.Reach)["oscillator-tube"]
    result = solved(problem)
    thinned = tuple((chain[-1:],) for (chain,) in result.proofs)
    changes = {"value": result.value + 1e-3, "control": 1.001 * result.control, "proofs": thinned}
    for field, wrong in {**changes, "x": -result.x, "bound": "lower"}.items():
        assert not ex.verify(problem, evolve(result, **{field: wrong})).ok


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"controls": ex.Box(0, np.inf)}, "controls must be bounded"),
        ({"controls": ex.Box([0, 0], [1, 1])}, "controls must have dimension"),
        ({"controls": [-1, 1]}, "controls must be of type ConvexSet"),
        ({"horizon": -1}, "horizon must be at least 0"),
        ({"B": [1, 2, 3]}, "B must have a row for each of the 2 states"),
        ({"A": lambda t: STILL if t < 0.5 else np.eye(3)}, r"A\(0.5\d*\) must have shape"),
        ({"A": lambda t: STILL + (np.nan if t else 0)}, r"A\(0.0\d+\) must be finite"),
        ({"points": [1, 2, 3]}, "points must have dimension 2"),
        ({"target": ex.Ball(center=[0, 0, 0])}, "target must have dimension"),
        ({"target": []}, "target must be a set"),
        ({"E": PUSH}, "E and disturbances must be given together"),
        ({"after": 0.5}, "after needs tube=True"),
    ],
)
def test_bad_input_is_named(changes, message):
    good = {"A": STILL, "B": PUSH, "controls": UNIT, "target": ex.Ball(), "points": [1, 2]}
    with pytest.raises(ex.InputError, match=message):
        ex.Reach(**{**good, "horizon": 1, **changes})


def test_the_plots_draw_the_edge_of_the_set_and_each_path():
    from matplotlib.figure import Figure

    problem, ax = ex.Reach(STILL, np.eye(2), UNIT, UNIT, [[3, 0], [0, 4]], 1), Figure().subplots()
    reachable_set(problem, limits=(-4, 4), resolution=17, ax=ax)
    edge = ax.collections[-1].get_paths()[0].vertices
    assert np.abs(edge).max(axis=1) == pytest.approx(2, abs=1e-6)
    trajectories(ex.solve(problem), ax=ax)
    assert ax.lines[0].get_xdata()[[0, -1]] == pytest.approx([3, 2])


def test_a_matrix_that_turns_ragged_is_refused_with_its_time():
    def A(t):
        return [[0, 1], [0, 0] if t < 1 else [0]]

    with pytest.raises(ex.InputError, match=r"A\(1\)"):
        ex.Reach(A, [0, 1], ex.Box(-1, 1), ex.Ball(), [1, 0], 1)


@pytest.mark.parametrize("family", [ex.Reach, ex.MinimumTime])
@pytest.mark.parametrize(("rate", "horizon"), [(1e20, 1), (1e22, 1), (1e300, 1e10)])
def test_an_angle_that_is_lost_in_rounding_gives_a_status(family, rate, horizon):
    problem = family([[0, rate], [-rate, 0]], [0, 1], ex.Box(-1, 1), ex.Ball(), [2, 0], horizon)
    with pytest.warns(ex.ConvergenceWarning):
        assert not ex.solve(problem).converged


def test_a_vast_target_does_not_loosen_the_tolerance():
    vast, open_ended = ex.Box([9, -1e9], 1e9), ex.Box([9, -np.inf], np.inf)
    values = [
        solved(ex.Reach(OSCILLATOR, PUSH, UNIT, K, [1, 1], 7)).value for K in (vast, open_ended)
    ]
    assert values[0] == pytest.approx(values[1], abs=1e-2)

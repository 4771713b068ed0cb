"""Bounds on outputs, against closed forms, simulations and the ARCH competition's plants."""

from itertools import product
from pathlib import Path

import control
import numpy as np
import pytest
from attrs import evolve
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.io import loadmat
from scipy.linalg import expm

import extremal as ex
from extremal.plots import envelopes, flowpipe
from extremal.testing import samples, unchecked_fields

DATA = Path(__file__).parents[4] / "shared" / "data"
SPRING, PUSH, UNIT, REST = np.array([[0.0, 1], [-1, 0]]), [0, 1], ex.Box(-1, 1), ex.Box(0, 0)
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="../shared/data is absent")


def solved(problem, **options):
    result = ex.solve(problem, **options)
    assert ex.verify(problem, result).ok
    return result


def brackets(result, exact):
    return ((result.value <= exact) & (exact <= result.value + result.gap)).all()


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-7])
def test_a_resonant_input_gains_two_in_each_half_turn(tol):
    result = solved(ex.OutputBounds(SPRING, PUSH, UNIT, REST, [1, 0], 7), tol=tol)
    assert brackets(result, 5 - np.cos(7))
    assert result.gap <= 1.01 * tol * result.value
    assert result.input_times[0] == pytest.approx([0, 7 - 2 * np.pi, 7 - np.pi, 7], abs=tol**0.5)


def test_the_envelope_holds_between_its_times_also_if_they_all_miss_the_peaks():
    fast = ex.OutputBounds(16 * np.pi * SPRING, PUSH, REST, ex.Box([0, 1], [0, 1]), [1, 0], 1)
    result = solved(fast, intervals=8)
    assert brackets(result, 1)
    assert result.envelope[0] == pytest.approx(1, abs=0.011)
    assert (result.envelope >= 1).all()


@pytest.mark.parametrize(
    ("length", "speed", "second"), [(1e9, 1e-3, 1), (1e-9, 1, 1e-6), (1, 1, 1e7)]
)
def test_units_do_not_matter(length, speed, second):
    def bounds(units, rate):
        A = rate * units[:, None] * np.array([[-0.1, 1], [-3, -0.2]]) / units
        start = ex.Box(units * [0.5, -1], units * [1, 0])
        data = A, rate * units * PUSH, UNIT, start, np.diag(1 / units), 9 / rate
        return solved(ex.OutputBounds(*data, affine=rate * units * [0.2, 0])).value

    expected = bounds(np.ones(2), 1)
    assert bounds(np.array([length, speed]), second) == pytest.approx(expected, rel=1e-4)


def test_another_integrator_follows_the_witness_of_a_switched_system():
    def A(t):
        return SPRING if t % 1.1 < 0.7 else np.array([[-1, 3], [-2, 0.5]])

    def B(t):
        return np.array([[0, 0.2], [np.cos(t), 0]])

    start = ex.Ellipsoid(np.diag([0.1, 0.3]), [1, 0])
    result = solved(ex.OutputBounds(A, B, UNIT, start, [1, -2], 3, affine=lambda t: [0, t]))
    x, times = result.x[0], result.input_times[0]
    for k, u in enumerate(result.input[0]):
        flow = solve_ivp(
            lambda t, y, u=u: A(t) @ y + B(t) @ u + [0, t],
            times[k : k + 2],
            x,
            rtol=1e-10,
            atol=1e-12,
        )
        x = flow.y[:, -1]
    assert x @ [1, -2] == pytest.approx(result.value[0], rel=1e-6)


def test_a_short_burn_in_a_long_horizon_counts():
    problem = ex.OutputBounds(0, lambda t: 1.0 * (7.31 < t < 7.33), UNIT, REST, 1, 20)
    assert solved(problem).value == pytest.approx([0.02], rel=1e-6)


@pytest.mark.parametrize("varies", [False, True])
def test_in_discrete_time_the_envelope_is_the_best_of_all_extreme_sequences(varies, rng):
    A, B, w = rng.normal(size=(3, 2, 2))

    def dynamics(t):
        return A * (1 + varies * t)

    data = dynamics if varies else sparse.csr_array(A), B[0], UNIT, UNIT, np.eye(2), 0.5
    result = solved(ex.OutputBounds(*data, affine=w[0], dt=0.1))
    states = np.array(list(product((-1.0, 1), repeat=2)))
    for t, bound in zip(result.times, result.envelope.T, strict=True):
        assert bound == pytest.approx(states.max(axis=0))
        states = np.vstack([states @ dynamics(t).T + u * B[0] + w[0] for u in (-1, 1)])
    assert len(result.times) == 6


def test_a_model_brings_its_matrices_and_its_period():
    for dt, exact in ((0, 2 * (np.exp(1.5) - 1)), (True, 1.75), (1.5, 1.5)):
        model = control.ss(0.5, 1, 1, 0, dt)
        assert brackets(solved(ex.OutputBounds(model, UNIT, REST, model.C, 3)), exact)


def test_a_stiff_actuator_needs_no_fine_grid():
    result = solved(ex.OutputBounds([[0, 1], [0, -1e7]], [0, 1e7], UNIT, REST, [1, 0], 4))
    assert brackets(result, 4 - 1e-7)
    assert result.used["flow"] == "graded"


@pytest.mark.parametrize("wind", [0, 30])
def test_a_reduced_rod_brackets_the_dense_exponential(wind):
    n = 240
    A = sparse.diags_array(
        [n * n + wind * n, -2.0 * n * n - wind * n, n * n], offsets=[-1, 0, 1], shape=(n, n)
    )
    B, c = (n * n + wind * n) * np.eye(n)[0], np.eye(n)[n // 2]
    result = ex.solve(ex.OutputBounds(A, B, ex.Box(0, 1), REST, c, 0.02))
    generator = np.block([[A.toarray(), B[:, None]], [np.zeros((1, n + 1))]])
    assert brackets(result, expm(0.02 * generator)[n // 2, n])
    assert result.used["flow"] == "reduced"


@needs_data
def test_the_building_is_safe_at_one_limit_and_unsafe_at_the_other():
    data, (low, high) = loadmat(DATA / "building.mat"), np.zeros((2, 48))
    low[:10], high[:10], low[24], high[24] = 2e-4, 2.5e-4, -1e-4, 1e-4
    sets = ex.Box(0.8, 1), ex.Box(low, high)
    result = solved(ex.OutputBounds(data["A"], data["B"], *sets, np.eye(48)[24], 20))
    assert result.value == pytest.approx([0.004455], rel=2e-4)
    assert [*result.decide(0.0051), *result.decide(0.004)] == ["safe", "unsafe"]


@needs_data
def test_the_space_station_is_safe_at_one_limit_and_unsafe_at_the_other():
    data = loadmat(DATA / "iss.mat")
    sets, c = (ex.Box([0, 0.8, 0.9], [0.1, 1, 1]), ex.Box(-1e-4, 1e-4)), data["C"].toarray()[2]
    result = ex.solve(ex.OutputBounds(data["A"], data["B"], *sets, [c, -c], 20))
    assert result.value.max() == pytest.approx(5.988e-4, rel=2e-4)
    assert [*result.decide(7e-4), *result.decide(5e-4)] == ["safe"] * 2 + ["unsafe"] * 2


@pytest.mark.parametrize(
    ("A", "status"),
    [
        (1e3 * np.eye(2), "NON_FINITE"),
        (1e20 * SPRING, "STALLED"),
        (lambda t: np.sin(1e9 * t) * SPRING, "STALLED"),
    ],
)
def test_where_no_bound_is_proven_the_gap_is_infinite(A, status):
    with pytest.warns(ex.ConvergenceWarning, match="no bound is proven"):
        result = ex.solve(ex.OutputBounds(A, PUSH, UNIT, UNIT, [1, 0], 1))
    assert (result.status.name, result.gap[0]) == (status, np.inf)
    assert [*result.decide(1e300), *result.decide(0.5)] == ["unknown", "unsafe"]


def test_no_time_no_input_and_an_output_that_is_never_positive_are_fine():
    assert solved(ex.OutputBounds(SPRING, PUSH, UNIT, UNIT, [1, 2], 0)).value == pytest.approx([3])
    assert brackets(
        solved(ex.OutputBounds(SPRING, np.zeros((2, 0)), REST, UNIT, [1, 0], 1)), 2**0.5
    )
    assert brackets(solved(ex.OutputBounds(-1, 1, ex.Box(0, 1), REST, [[-1], [0]], 5)), 0)


@pytest.mark.parametrize("name", ["steady-wind", "sampled"])
def test_verify_checks_every_field_and_the_whole_envelope(name):
    problem = samples(ex.OutputBounds)[name]
    result = solved(problem)
    assert unchecked_fields(problem, result) == []
    dented = result.envelope.copy()
    dented[:, 2:5] -= 0.1 * result.scale[:, None]
    assert not ex.verify(problem, evolve(result, envelope=dented)).ok


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inputs": ex.Box(0, np.inf)}, "inputs must be bounded"),
        ({"initial": ex.HalfSpace([1, 0])}, "initial must be bounded"),
        ({"initial": ex.Box([0, 0, 0], 1)}, "initial must have dimension 2"),
        ({"outputs": np.eye(3)}, "outputs must have a column for each of the 2 states"),
        ({"A": sparse.eye_array(2, 3)}, "A must be square"),
        ({"A": np.nan * sparse.eye_array(2)}, "entries of A must be finite"),
        ({"affine": [1, 2, 3]}, "affine must have shape"),
        ({"dt": 0}, "dt must be positive"),
    ],
)
def test_bad_input_is_named(changes, message):
    good = {"A": SPRING, "B": PUSH, "inputs": UNIT, "initial": UNIT, "outputs": [1, 0]}
    with pytest.raises(ex.InputError, match=message):
        ex.OutputBounds(**{**good, "horizon": 1, **changes})


def test_the_plots_enclose_a_ring_of_orbits():
    from matplotlib.figure import Figure

    problem = ex.OutputBounds(SPRING, PUSH, REST, ex.Ball(2, 0.1, [1, 0]), np.eye(2), 2 * np.pi)
    first, second = Figure().subplots(2)
    band = envelopes(problem, limits=[1.2], ax=first).collections[0].get_paths()[0]
    t = np.linspace(0.01, 6.2, 300)
    assert band.contains_points(np.column_stack([t, np.cos(t) + 0.099])).all()
    paths = flowpipe(problem, sides=16, ax=second).collections[0].get_paths()
    radii = np.hypot(*np.vstack([path.vertices for path in paths]).T)
    assert (radii.min(), radii.max()) == pytest.approx((0.9, 1.1), abs=0.03)


@pytest.mark.parametrize(
    "box",
    [
        ex.Zonotope(np.diag([1e6, 1e-6])),
        ex.Product([ex.Ball(radius=1e6), ex.Ball(radius=1e-6)], [1, 1]),
        ex.Polyhedron(np.vstack([np.eye(2), -np.eye(2)]), [1e6, 1e-6] * 2),
    ],
)
def test_a_witness_takes_the_corner_of_a_set_in_mixed_units(box):
    result = solved(ex.OutputBounds(np.zeros((2, 2)), np.eye(2), box, box, [1e-6, 1e6], 1))
    assert result.value == pytest.approx([4])

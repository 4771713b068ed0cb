"""What goes into a pulse problem, what its cost means, and what comes out."""

import warnings

import attrs
import numpy as np
import pytest
import scipy.sparse
from matplotlib import pyplot

import extremal as ex
from extremal.files import read_problem, read_result, write_result
from extremal.plots.pulses import pulse

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
A = np.diag(np.sqrt([1, 2]), 1)
TRANSMON, DRIVES = np.diag([0, 0, -2]), [(A + A.T) / 2, 1j * (A.T - A) / 2]
TIMES = 6 * np.linspace(0, 1, 13) ** 1.3
QUBIT = {"drift": Z / 2, "controls": [X, Y], "initial": [1, 0], "target": [0, 1], "times": TIMES}
TIGHT = {"atol": 1e-13, "rtol": 1e-12, "nsteps": 10**6, "method": "dop853"}


@pytest.fixture
def qutip():
    with warnings.catch_warnings(action="ignore"):
        return pytest.importorskip("qutip")


def transfer(**changes):
    return ex.StateTransfer(**QUBIT | changes)


def gate(**changes):
    given = {"drift": TRANSMON, "controls": DRIVES, "target": X, "subspace": [0, 1]}
    return ex.GatePulse(times=TIMES, **given | changes)


def test_the_cost_is_the_stated_sum(propagators, rng):
    u, weight, dt = rng.normal(size=(12, 2)), rng.uniform(1, 2, (12, 2)), np.diff(TIMES)
    options = {"weight": weight, "forbidden": [2], "forbidden_weight": 0.3}
    problem = ex.StateTransfer(
        TRANSMON, DRIVES, [1, 0, 0], [0, 0.6, 0.8j], TIMES, response=["tanh", None], **options
    )
    states = propagators(TRANSMON, DRIVES, TIMES, np.c_[np.tanh(u[:, 0]), u[:, 1]])[:, :, 0]
    infidelity = 1 - abs(np.vdot([0, 0.6, 0.8j], states[-1])) ** 2
    leak = 0.3 * np.trapezoid(abs(states[:, 2]) ** 2, TIMES)
    expected = (infidelity + dt @ np.sum(weight * u**2, axis=1) + leak) / 2
    assert problem.objective(u) == pytest.approx(expected, rel=1e-13)
    assert problem.populations(u)[:, 0] == pytest.approx(abs(states) ** 2, abs=1e-13)


def test_a_gates_infidelity_counts_leakage_and_if_asked_the_phase(propagators, rng):
    u, V = rng.normal(size=(12, 2)), np.array([[0.6, 0.8j], [0.8, -0.6j]])
    U = propagators(TRANSMON, DRIVES, TIMES, u)[-1]
    trace = np.trace(V.conj().T @ U[:2, :2])
    assert gate(target=V).infidelity(u) == pytest.approx(1 - abs(trace) ** 2 / 4)
    assert gate(target=V, phase_sensitive=True).infidelity(u) == pytest.approx(1 - trace.real / 2)
    embedded = np.block([[V, np.zeros((2, 1))], [np.zeros(2), 1]])
    for same in (
        gate(target=embedded),
        gate(target=V, subspace=np.eye(3)[:2]),
        gate(target=V, collapse=[0 * A]),
    ):
        assert same.infidelity(u) == pytest.approx(1 - abs(trace) ** 2 / 4)
        assert same.populations(u)[-1] == pytest.approx(abs(U[:, :2].T) ** 2)


def test_a_phase_sensitive_gate_is_met_with_its_phase(propagators):
    result = ex.solve(ex.GatePulse(Z / 2, [X, Y], 1j * X, TIMES, phase_sensitive=True))
    assert propagators(Z / 2, [X, Y], TIMES, result.x)[-1] == pytest.approx(1j * X, abs=1e-4)


def test_one_pulse_serves_every_member_of_an_ensemble(propagators):
    drifts, controls = [-0.2 * Z, 0 * Z, 0.2 * Z], [[g * X, g * Y] for g in (0.9, 1, 1.1)]
    problem = transfer(drift=drifts, controls=controls, probabilities=[1, 2, 1])
    result = ex.solve(problem, infidelity=1e-5)
    each = [
        1 - abs(propagators(H, driven, TIMES, result.x)[-1, 1, 0]) ** 2
        for H, driven in zip(drifts, controls, strict=True)
    ]
    assert result.infidelities == pytest.approx(each, abs=1e-13)
    assert result.infidelity == pytest.approx(np.average(each, weights=[1, 2, 1]), abs=1e-13)


def test_a_penalty_on_the_middle_level_makes_the_second_leg_come_first():
    pump = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]])
    arguments = np.zeros((3, 3)), [pump, np.flip(pump)], [1, 0, 0], [0, 0, 1], np.linspace(0, 9, 31)
    free, penalised = (
        ex.StateTransfer(*arguments, guess=0.3, weight=1e-3, bounds=2, forbidden=level)
        for level in (None, [0, 1, 0])
    )
    plain, adiabatic = ex.solve(free).x, ex.solve(penalised).x
    assert free.populations(plain)[:, 0, 1].max() > 0.3
    assert penalised.populations(adiabatic)[:, 0, 1].max() < 0.15
    assert np.abs(adiabatic[:10, 1]).sum() > np.abs(adiabatic[:10, 0]).sum()


@pytest.mark.parametrize("clock", [1, 1e-9])
def test_qutips_solver_gives_the_reported_infidelity(qutip, clock):
    start, end, times = qutip.basis([2, 2], [0, 0]), qutip.bell_state("00"), clock * TIMES
    zz = qutip.tensor(qutip.sigmaz(), qutip.sigmaz())
    controls = [qutip.sigmax() & qutip.qeye(2), qutip.qeye(2) & qutip.sigmay()]
    problem = ex.StateTransfer(
        zz / clock, [H / clock for H in controls], start, end, times, response="sin"
    )
    result = ex.solve(problem, infidelity=1e-2)
    final = qutip.sesolve(problem.to_qutip(result.x), start, times, options=TIGHT).states[-1]
    assert 1 - abs(end.overlap(final)) ** 2 == pytest.approx(result.infidelity, abs=1e-9)


def test_qutips_master_equation_gives_the_reported_infidelity(qutip):
    start, collapse = qutip.Qobj([[0.9, 0.1j], [-0.1j, 0.1]]), [0.2 * qutip.destroy(2), 0.1 * Y]
    problem = transfer(initial=start, target=[0.6, 0.8j], collapse=collapse, weight=0.01)
    result = ex.solve(problem)
    H, jumps = problem.to_qutip(result.x), list(map(qutip.Qobj, collapse))
    final = qutip.mesolve(H, start, TIMES, jumps, options=TIGHT).states[-1]
    fidelity = qutip.expect(final, qutip.Qobj([0.6, 0.8j]))
    assert 1 - fidelity == pytest.approx(result.infidelity, abs=1e-9)
    assert problem.populations(result.x)[-1, 0] == pytest.approx(final.diag(), abs=1e-9)


def test_an_open_gates_infidelity_is_qutips_process_infidelity(qutip):
    V, decay = qutip.gates.sqrtnot(), 0.1 * qutip.destroy(2)
    problem = ex.GatePulse([Z, Z / 2], [X, Y], V, TIMES, collapse=decay, weight=0.01)
    result = ex.solve(problem)
    channel = qutip.propagator(problem.to_qutip(result.x, member=1), TIMES, [decay], options=TIGHT)
    fidelity = qutip.process_fidelity(channel[-1], V)
    assert 1 - fidelity == pytest.approx(result.infidelities[1], abs=1e-9)


def test_sparse_strided_and_qutip_operators_give_the_same_pulse(qutip):
    strided = np.repeat(Z / 2, 2, axis=1)[:, ::2]
    strided.flags.writeable = False
    expected = ex.solve(transfer(target=[0.6, 0.8j])).x
    for changes in (
        {"drift": strided, "controls": np.asfortranarray([X, Y]), "initial": [[1], [0]]},
        {"drift": scipy.sparse.dia_array(Z / 2), "controls": map(scipy.sparse.csr_matrix, [X, Y])},
        {"controls": (qutip.sigmax(), Y.tolist()), "initial": qutip.fock_dm(2, 0)},
        {"target": qutip.Qobj([0.6, 0.8j]).dag()},
    ):
        assert np.array_equal(ex.solve(transfer(**{"target": [0.6, 0.8j]} | changes)).x, expected)


def test_a_signal_may_be_a_number_an_array_or_a_function():
    middle = (TIMES[1:] + TIMES[:-1]) / 2
    for given, expected in (
        (3, np.full((12, 2), 3)),
        ([1, 2], np.tile([1, 2], (12, 1))),
        (middle, np.c_[middle, middle]),
        (np.c_[middle, 2 * middle], np.c_[middle, 2 * middle]),
        (np.exp, np.exp(np.c_[middle, middle])),
        (lambda t: [t, 1], np.c_[middle, np.ones(12)]),
        ([np.exp, 2], np.c_[np.exp(middle), np.full(12, 2)]),
    ):
        problem = transfer(guess=given, weight=given)
        assert problem.guess == pytest.approx(expected)
        assert problem.weight == pytest.approx(expected)


def test_each_form_of_bounds_is_read_and_the_guess_is_put_within_them():
    for given, expected in (
        (2, [[-2, 2], [-2, 2]]),
        ((0, None), [[0, np.inf], [0, np.inf]]),
        ([None, (1, 2)], [[-np.inf, np.inf], [1, 2]]),
        (ex.Box([0, -1], 1), [[0, 1], [-1, 1]]),
    ):
        assert transfer(bounds=given).bounds.tolist() == expected
        for guess in (None, -5):
            start = transfer(bounds=given, guess=guess).start(0)
            assert np.array_equal(start, start.clip(*np.transpose(expected)))


def test_typed_digits_are_normalised():
    assert transfer(target=[0.707, 0.707]).target == pytest.approx([0.5**0.5] * 2, abs=1e-15)
    V = gate(target=[[0.707, 0.707], [0.707, -0.707]]).target
    assert np.abs(V @ V - np.eye(2)).max() < 1e-15


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"drift": [[0, 1], [0, 0]]}, "drift must be Hermitian"),
        ({"controls": [X, 1j * X]}, r"controls\[1\] must be Hermitian"),
        ({"controls": [np.eye(3)]}, "controls must act on the drift's 2 levels"),
        ({"controls": []}, "controls must be a square matrix"),
        ({"drift": [Z, Z], "controls": [[X]] * 3}, "drift lists 2 members"),
        ({"drift": np.nan * Z}, "drift must be finite"),
        ({"initial": [1, 1]}, "initial must be normalised; its norm is 1.41"),
        ({"target": [0, 0.99]}, "target must be normalised"),
        ({"target": [0, 0, 1]}, "target must have shape"),
        ({"target": Z}, 'its trace is 0; for an observable, add observable="max"'),
        ({"initial": np.eye(2)}, "its trace is 2"),
        ({"initial": np.diag([2, -1])}, "must be a density matrix"),
        ({"times": [0, 1, 1, 2]}, r"times must increase; times\[1\] is 1"),
        ({"times": 5}, "at least two"),
        ({"weight": 0}, "weight must be positive"),
        ({"weight": lambda t: 1 - t}, "weight must be positive"),
        ({"guess": np.zeros(14)}, "guess must have a row for each of the 12 intervals"),
        ({"guess": np.zeros((2, 12))}, "guess must have a row"),
        ({"guess": 1j}, "guess must be real"),
        ({"guess": lambda t, args: 0}, "function of time alone"),
        ({"guess": lambda t: [1, 2, 3]}, "it returns 3"),
        ({"bounds": (1, -1)}, "bounds leave no value"),
        ({"bounds": [(0, 1)] * 3}, "a pair for each of the 2 controls"),
        ({"response": "sine"}, "did you mean 'sin'"),
        ({"response": ["sin"]}, "response lists 1 entries"),
        ({"response": (np.sin, np.sin, np.sin)}, "wrong derivative of order 1"),
        ({"response": np.log, "guess": -1}, "must be smooth at the guess"),
        ({"response": lambda u: 1j * u}, "must map a number to a number"),
        ({"response": lambda u, v: u}, "must map a number to a number"),
        ({"forbidden": [2]}, "levels from 0 to 1"),
        ({"forbidden": Z}, "positive semidefinite"),
        ({"forbidden_weight": -1}, "forbidden_weight must be at least 0"),
        ({"collapse": [A]}, "collapse must act on"),
        ({"drift": [Z, Z], "probabilities": [1, -1]}, "must not be negative"),
    ],
)
def test_bad_input_names_its_argument_and_cause(changes, message):
    with pytest.raises(ex.InputError, match=message):
        transfer(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"target": [[1, 1], [0, 1]]}, "target must be unitary"),
        ({"subspace": None}, "subspace says which states are logical"),
        ({"subspace": [0, 0]}, "different levels"),
        ({"subspace": [[1, 0, 0], [0.6, 0.8, 0]]}, "subspace must be orthonormal"),
        ({"target": np.eye(3)[::-1]}, "unitary on subspace"),
        ({"phase_sensitive": "yes"}, "true or false"),
        ({"phase_sensitive": True, "collapse": [A]}, "a channel has no phase"),
    ],
)
def test_a_bad_gate_is_refused(changes, message):
    with pytest.raises(ex.InputError, match=message):
        gate(**changes)


def test_verify_rejects_another_pulse_a_wrong_figure_and_a_broken_bound():
    problem = transfer(bounds=0.2, weight=0.01)
    result = ex.solve(problem)
    unbounded = ex.solve(transfer(weight=0.01), infidelity=0.01)
    for changes in (
        {"x": 0.99 * result.x},
        {"x": np.nan * result.x},
        {"value": result.value - 1e-6},
        {"infidelity": 0.0},
    ):
        assert not ex.verify(problem, attrs.evolve(result, **changes)).ok
    assert "excess over the bounds" in next(
        item.name for item in ex.verify(problem, unbounded).evidence if not item.ok
    )


def test_the_csv_holds_each_interval_with_every_digit(tmp_path, propagators):
    result = ex.solve(transfer(), infidelity=1e-3)
    write_result(result, tmp_path / "pulse.csv")
    assert (tmp_path / "pulse.csv").read_text().startswith("start,end,u_0,u_1,format_version\n")
    stored = read_result(tmp_path / "pulse.csv")
    times, u = np.r_[stored["start"], stored["end"][-1]], np.c_[stored["u_0"], stored["u_1"]]
    assert np.array_equal(u, result.x)
    U = propagators(Z / 2, [X, Y], times, u)[-1]
    assert 1 - abs(U[1, 0]) ** 2 == pytest.approx(result.infidelity, abs=1e-13)


def test_a_problem_file_takes_complex_numbers_and_files_beside_it(tmp_path):
    (tmp_path / "y.csv").write_text("0,-1i\n1i,0\n")
    np.save(tmp_path / "times.npy", TIMES)
    (tmp_path / "pulse.toml").write_text("""
        [problem]
        type = "StateTransfer"
        drift = [[0.5, 0], [0, -0.5]]
        controls = [[[0, 1], [1, 0]], "y.csv"]
        initial = [1, 0]
        target = [0, "1j"]
        times = "times.npy"
        response = ["sin", "linear"]
        bounds = [[-1, 1], [-inf, 2]]
    """)
    problem = read_problem(tmp_path / "pulse.toml").problem
    same = transfer(target=[0, 1j], response=["sin", None], bounds=[(-1, 1), (None, 2)])
    assert np.array_equal(ex.solve(problem).x, ex.solve(same).x)


def test_the_plot_shows_the_pulse_and_the_populations():
    problem = gate()
    result = ex.solve(problem, infidelity=1e-6)
    above, below = pulse(problem, result, initial=1)
    assert np.array_equal(above.patches[1].get_data().values, result.x[:, 1])
    ends = [line.get_ydata()[[0, -1]] for line in below.lines]
    assert np.array(ends) == pytest.approx(np.array([[0, 1], [1, 0], [0, 0]]), abs=1e-5)
    with pytest.raises(ex.InputError, match="initial must be below 2"):
        pulse(problem, result, initial=2)
    pyplot.close(above.figure)


def test_a_drift_of_zero_leaves_a_rabi_rotation():
    problem = transfer(drift=0, controls=X)
    assert problem.infidelity(0.1) == pytest.approx(np.cos(0.1 * TIMES[-1]) ** 2)


def test_numbers_and_vectors_may_be_the_matrices_that_files_hold():
    guess = np.linspace(0, 1, 12)
    problem = transfer(guess=guess[None], weight=[[1], [2]], bounds=[[3]])
    assert np.array_equal(problem.guess, np.c_[guess, guess])
    assert np.array_equal(problem.weight, np.tile([1, 2], (12, 1)))
    assert np.array_equal(problem.bounds, [[-3, 3], [-3, 3]])
    assert (transfer(weight=[[2]]).weight == 2).all()


@pytest.mark.parametrize("levels", [[[0, 1]], [[0], [1]]])
def test_levels_may_be_a_row_or_a_column(levels):
    problem = ex.GatePulse(TRANSMON, DRIVES, X, TIMES, subspace=levels, forbidden=[[2]])
    assert np.array_equal(problem.subspace, np.eye(3)[:, :2])
    assert np.array_equal(problem.forbidden, np.diag([0, 0, 1 / np.ptp(TIMES)]))

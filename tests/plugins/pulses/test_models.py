"""Drifts that change or lose, and targets other than a state or a gate up to its phase."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import minimize

import extremal as ex

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
I = np.eye(2)  # noqa: E741
TIMES = np.linspace(0, 4, 21)
MIDDLES = (TIMES[1:] + TIMES[:-1]) / 2


def swept(t):
    return (t - 2) * Z / 2 + 0.2 * np.cos(t) * Y


def test_a_drift_may_be_a_function_or_a_qobjevo_and_goes_back_to_qutip(rng):
    qutip = pytest.importorskip("qutip")
    u, state = rng.normal(size=20), np.array([1, 0])
    for t, height in zip(MIDDLES, u, strict=True):
        state = expm(-0.2j * (swept(t) + height * X)) @ state
    evolving = qutip.QobjEvo(
        [[qutip.sigmaz() / 2, lambda t: t - 2], [0.2 * qutip.sigmay(), lambda t: np.cos(t)]]
    )
    for drift in (swept, evolving):
        problem = ex.StateTransfer(drift, [X], [1, 0], [0, 1], TIMES)
        assert problem.infidelity(u) == pytest.approx(abs(state[0]) ** 2, abs=1e-13)
        assert problem.to_qutip(u)(0.35).full() == pytest.approx(swept(0.3) + u[1] * X)
    mixed = ex.StateTransfer([Z, swept], [X], [1, 0], [0, 1], TIMES)
    assert mixed.answer(u[:, None], tol=1).infidelities[1] == pytest.approx(abs(state[0]) ** 2)


def test_a_drift_that_the_intervals_do_not_resolve_is_pointed_out():
    problem = ex.StateTransfer(lambda t: 3 * np.cos(20 * t) * Z, [X], [1, 0], [0, 1], TIMES)
    with pytest.warns(ex.ConvergenceWarning, match="changes within an interval"):
        ex.solve(problem, infidelity=1e-8)


def test_a_drift_for_each_interval_is_not_quietly_an_ensemble():
    with pytest.warns(UserWarning, match="are an ensemble"):
        ex.StateTransfer(list(map(swept, MIDDLES)), [X], [1, 0], [0, 1], TIMES)


@pytest.mark.parametrize("solver", ["pronto", "grape", "krotov"])
def test_population_that_a_drift_loses_counts_as_error(propagators, solver):
    drift, pump = np.diag([0, -0.5j, 0]), np.diag([1.0, 0], 1) + np.diag([1.0, 0], -1)
    controls = [pump, np.flip(pump)]
    problem = ex.StateTransfer(drift, controls, [1, 0, 0], [0, 0, 1], TIMES, bounds=5)
    result = ex.solve(problem, solver, infidelity=0.15)
    U = propagators(drift, controls, TIMES, result.x)[-1]
    assert result.infidelity == pytest.approx(1 - abs(U[2, 0]) ** 2)
    assert ex.verify(problem, result).ok


def test_a_state_is_met_with_its_phase(propagators):
    problem = ex.StateTransfer(Z, [X, Y], [1, 0], [0.6j, -0.8], TIMES, phase_sensitive=True)
    U = propagators(Z, [X, Y], TIMES, ex.solve(problem, infidelity=1e-10).x)[-1]
    assert U[:, 0] == pytest.approx([0.6j, -0.8], abs=2e-5)


@pytest.mark.parametrize(("sense", "mean"), [("max", 12.0), ("min", 2.0)])
def test_an_observable_reaches_the_end_of_its_spectrum(propagators, sense, mean):
    energy = 3 * X + 4 * Y + 7 * I
    problem = ex.StateTransfer(Z, [X], [1, 0], energy, TIMES, observable=sense)
    state = propagators(Z, [X], TIMES, ex.solve(problem, infidelity=1e-8).x)[-1, :, 0]
    assert np.vdot(state, energy @ state) == pytest.approx(mean, abs=1e-7)


def test_a_mixed_state_limits_an_observable_to_its_largest_weight():
    problem = ex.StateTransfer(Z, [X], np.diag([0.8, 0.2]), Y, TIMES, observable="max", weight=1e-5)
    assert ex.solve(problem).infidelity == pytest.approx(0.2, abs=1e-6)


def test_a_mixed_target_is_reached(propagators):
    start, end = np.diag([0.8, 0.2]), I / 2 + 0.3 * Y
    problem = ex.StateTransfer(Z, [X], start, end, TIMES)
    U = propagators(Z, [X], TIMES, ex.solve(problem, infidelity=1e-10).x)[-1]
    assert U @ start @ U.conj().T == pytest.approx(end, abs=2e-5)


@pytest.mark.parametrize("collapse", [None, [np.zeros((4, 4))]])
def test_local_phases_give_the_infidelity_after_the_best_z_rotations(propagators, rng, collapse):
    drift, controls, cnot = np.kron(Z, Z), [np.kron(X, I), np.kron(I, Y)], np.eye(4)[[0, 1, 3, 2]]
    u = rng.normal(size=(20, 2))
    U = propagators(drift, controls, TIMES, u)[-1]

    def error(angles):
        turn = np.kron(expm(1j * angles[0] * Z), expm(1j * angles[1] * Z))
        return 1 - abs(np.vdot(turn @ cnot, U)) ** 2 / 16

    least = min(minimize(error, start).fun for start in rng.uniform(0, np.pi, (6, 2)))
    problem = ex.GatePulse(drift, controls, cnot, TIMES, local_phases=True, collapse=collapse)
    assert problem.infidelity(u) == pytest.approx(least, abs=1e-9)
    oracle, way = ex.oracle(problem), rng.normal(size=u.shape)
    change = (oracle.gradient(u + 1e-5 * way) - oracle.gradient(u - 1e-5 * way)) / 2e-5
    assert oracle.hessian_action(u, way) == pytest.approx(change, abs=1e-7)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"drift": np.diag([0, 0.5j])}, "makes a population grow"),
        ({"drift": lambda t: np.diag([0, 1j * (t - 3)])}, r"drift\(3.05\) must be Hermitian"),
        ({"drift": lambda t, args: Z}, "function of time alone"),
        ({"controls": [np.diag([0, 0.5j])]}, r"\[1, 1\] is 0\+0.5j and is not real"),
        ({"phase_sensitive": True, "collapse": [Z]}, "a density matrix has no phase"),
        ({"phase_sensitive": True, "target": np.diag([0, 1])}, "a density matrix has no phase"),
        ({"observable": "max", "target": I}, "multiple of the identity"),
        ({"observable": "up", "target": Z}, "one of max, min"),
    ],
)
def test_a_bad_model_is_refused(changes, message):
    given = {"drift": Z, "controls": [X], "initial": [1, 0], "target": [0, 1], "times": TIMES}
    with pytest.raises(ex.InputError, match=message):
        ex.StateTransfer(**given | changes)


def test_local_phases_need_qubits():
    with pytest.raises(ex.InputError, match="needs qubits"):
        ex.GatePulse(0, [np.ones((3, 3))], np.eye(3), TIMES, local_phases=True)

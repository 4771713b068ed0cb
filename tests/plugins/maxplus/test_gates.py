import pickle
from itertools import product
from types import SimpleNamespace

import attrs
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import unitary_group

import extremal as ex

X, Z, ONE = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1]), np.eye(2)
TWO_QUBITS = [np.kron(X, ONE), np.kron(Z, ONE), np.kron(ONE, X), np.kron(ONE, Z), np.kron(X, X)]
COSTS = [1 / 3] * 4 + [1]


def qubit(steps, **keywords):
    return ex.GateSynthesis([X, Z], [1, 0.5], 0.3, steps, 5, **keywords)


def replay(problem, sequences):
    """Gates and costs, from the definition."""
    H, tau = problem.generators, problem.step
    pulses, prices = {0: np.eye(len(H[0]))}, {0: 0.0}
    for k, sign in product(range(len(H)), (1, -1)):
        pulses[sign * (k + 1)] = expm(-1j * sign * tau * H[k])
        prices[sign * (k + 1)] = tau * problem.costs[k]
    gates = [np.linalg.multi_dot([pulses[0], *(pulses[u] for u in s[::-1])]) for s in sequences]
    return np.array(gates), np.array([sum(prices[u] for u in s) for s in sequences])


def enumerated(problem, targets):
    controls = range(-len(problem.costs), len(problem.costs) + 1)
    gates, costs = replay(problem, list(product(controls, repeat=problem.steps)))
    errors = (np.linalg.norm(gates - U, axis=(1, 2)) for U in targets)
    return np.array([np.min(costs + problem.penalty * error**2) for error in errors])


def targets_for(problem, rng):
    """Random gates, and gates that the controls reach."""
    modes, n = len(problem.costs), problem.generators.shape[1]
    reached = replay(problem, rng.integers(-modes, modes + 1, (40, problem.steps)))[0]
    return np.concatenate([unitary_group.rvs(n, 40, random_state=rng), reached])


@pytest.mark.parametrize(
    "problem",
    [
        qubit(5),
        ex.GateSynthesis([X, Z], [3, 1], 0.3, 5, 0.4),
        ex.GateSynthesis([X, Z], 0, np.pi / 4, 5, 1e8),
        ex.GateSynthesis(TWO_QUBITS, COSTS, 0.2, 3, 20),
        ex.GateSynthesis(TWO_QUBITS, COSTS, 0.2, 3, 0.1),
    ],
)
def test_lossless_pruning_equals_enumeration(problem, rng):
    result, targets = ex.solve(problem), targets_for(problem, rng)
    assert len(result.x) < problem.system.modes**problem.steps / 2
    assert np.allclose(result.x(targets), enumerated(problem, targets), rtol=1e-9, atol=1e-9)
    assert result.loss == 0
    assert ex.verify(problem, result).ok


@pytest.mark.parametrize("keep", [None, 40])
def test_replaying_a_sequence_gives_the_stated_cost_and_error(keep, rng):
    problem = ex.GateSynthesis(TWO_QUBITS, COSTS, 0.2, 3, 20, keep=keep)
    function = ex.solve(problem).x
    for U in targets_for(problem, rng)[::8]:
        found = function.synthesize(U)
        (gate,), (cost,) = replay(problem, [found.controls])
        assert np.allclose(gate, found.gate)
        assert (found.cost, found.error) == pytest.approx((cost, np.linalg.norm(gate - U)))
        assert found.value == function(U) == pytest.approx(cost + 20 * found.error**2)


def test_a_global_phase_is_ignored_on_request():
    function = ex.solve(ex.GateSynthesis([X, Z], 1, np.pi / 4, 2, 20)).x
    assert function.synthesize(X).error == pytest.approx(2)
    found = function.synthesize(X, up_to_phase=True)
    assert (found.error, abs(found.controls.sum())) == pytest.approx((0, 2))


@pytest.mark.parametrize("rule", ["k-center", "most-important"])
def test_a_pruned_function_lies_above_the_true_one_by_at_most_its_loss(rule, rng):
    problem = qubit(4, keep=60)
    result, targets = ex.solve(problem, using={"pruning": rule}), targets_for(problem, rng)
    excess = result.x(targets) - enumerated(problem, targets)
    assert (len(result.x), result.used["pruning"]) == (60, rule)
    assert -1e-12 <= excess.min() < excess.max() <= result.loss


@pytest.mark.filterwarnings("ignore:.*pruning may have lost")
def test_by_default_the_identity_survives_pruning():
    assert ex.solve(qubit(6, keep=5)).x(ONE) == 0


@pytest.mark.parametrize(
    "using", [{"master": "cvxpy"}, {"importance": "reference"}, {"pruning": "reference"}]
)
def test_parts_are_swapped_at_any_depth(using):
    problem = ex.GateSynthesis([X], 1, 0.3, 2, 0.2, keep=4)
    result = ex.solve(problem, using=using)
    assert using.items() <= result.used.items()
    assert ex.verify(problem, result).ok


def test_verify_rejects_a_missing_piece_a_false_cost_and_another_problem():
    problem = qubit(3)
    result = ex.solve(problem)
    f = result.x
    for changed in (
        problem.function(f.matrices[1:], f.costs[1:], f.sequences[1:], f.losses),
        problem.function(f.matrices, f.costs / 2, f.sequences, f.losses),
    ):
        forged = attrs.evolve(result, x=changed, value=problem.summary(changed))
        assert not ex.verify(problem, forged).ok
    assert not ex.verify(qubit(4), result).ok
    assert not ex.verify(ex.GateSynthesis([X, Z], 1, 0.3, 3, 5), result).ok
    assert ex.verify(*pickle.loads(pickle.dumps((problem, result)))).ok


def test_progress_is_shown_and_a_stopped_run_holds_its_last_whole_step():
    fractions = []
    with pytest.warns(ex.ConvergenceWarning, match="2 of 4 steps"):
        result = ex.solve(qubit(4), progress=fractions.append, callback=lambda r: r.iteration == 2)
    assert (result.status, fractions) == (ex.Status.STOPPED, [0, 0.25, 0.5])
    assert np.array_equal(result.x.matrices, ex.solve(qubit(2)).x.matrices)


@pytest.mark.parametrize("keep", [None, 10**12])
def test_a_basis_that_would_outgrow_memory_is_refused_early(keep):
    steps = []
    with pytest.raises(ex.InputError, match=r"outgrow memory.*set keep to at most"):
        ex.solve(ex.GateSynthesis(TWO_QUBITS, COSTS, 0.2, 20, 20, keep=keep), callback=steps.append)
    assert len(steps) <= 5


def test_a_basis_that_stays_small_is_not_refused_for_its_number_of_sequences():
    commuting = ex.GateSynthesis([TWO_QUBITS[1], TWO_QUBITS[3]], 1, 0.02, 26, 20)
    assert len(ex.solve(commuting, memory=1e8).x) == 26**2 + 27**2


def test_operators_of_other_libraries_are_accepted():
    operators = [SimpleNamespace(full=lambda M=M: M) for M in (X, Z, ONE)]
    function = ex.solve(ex.GateSynthesis(operators[:2], 1, 0.3, 1, 5)).x
    assert function(operators[2]) == 0
    assert function(operators).tolist() == function([X, Z, ONE]).tolist()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ex.GateSynthesis([X, 1j * Z], 1, 0.2, 2, 5), r"generators\[1\] must be Hermitian"),
        (lambda: ex.GateSynthesis([X, np.eye(3)], 1, 0.2, 2, 5), "generators must be"),
        (lambda: ex.GateSynthesis([], 1, 0.2, 2, 5), "generators must be"),
        (lambda: ex.GateSynthesis([X, Z], [1, -1], 0.2, 2, 5), r"negative; costs\[1\] is -1"),
        (lambda: ex.GateSynthesis([X, Z], [1, 1, 1], 0.2, 2, 5), "costs has 3 entries"),
        (lambda: ex.GateSynthesis([X], 1, 0, 2, 5), "step must be positive"),
        (lambda: ex.GateSynthesis([X], 1, 0.2, 2.5, 5), "steps must be an integer"),
        (lambda: ex.GateSynthesis([X], 1, 0.2, 2, -5), "penalty must be positive"),
        (lambda: qubit(2, keep=0), "keep must be at least 1"),
        (lambda: qubit(2, targets=2 * X), "targets must be unitary"),
        (lambda: ex.solve(qubit(1)).x(X + Z), "target must be unitary"),
        (lambda: ex.solve(qubit(1)).x.synthesize(np.ones((2, 2))), "target must be unitary"),
        (lambda: ex.solve(qubit(1)).x.synthesize([X, Z]), "one matrix"),
        (lambda: ex.solve(qubit(1)).x(np.eye(4)), "target must be 2×2"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ex.InputError, match=message):
        build()

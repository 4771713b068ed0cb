import json
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy import optimize
from threadpoolctl import threadpool_info, threadpool_limits

import extremal as ex

DATA = Path(__file__).parents[4] / "shared" / "data"
DESCENT = ["newton", "quasi-newton", "conjugate-gradient", "gradient", "gradient-flow", "scipy"]

MINIMA = [
    ("3.4", 1, [-0.05], [-0.13277306], 23.35185639),
    ("3.4", 1, [5], [2.7765627], 103.49803472),
    ("3.4", 1.4, [0], [-0.08048553], 17.54031602),
    ("3.4", 1.4, [4], [1.831083], 86.25779469),
    ("3.5", 1.2, [0, 0], [-0.129545, -0.412651], 12.81884952),
    ("3.5", 1.2, [6, 2], [5.037536, 2.004456], 47.96321145),
    ("3.5", 0.9, [-0.3, -0.3], [-0.340758, -0.394479], 20.6634209),
    ("3.5", 0.9, [8, 3], [7.174876, 3.360917], 52.86227109),
]


@pytest.mark.parametrize("name", [None, *DESCENT, "reference"])
def test_example_3_1_has_its_minimum_at_one(name):
    result = ex.solve(ex.LQR(0, 0.5, 1, 1), name)
    assert (result.K.item(), result.cost) == pytest.approx((1, 2))


@pytest.mark.parametrize("name", [None, *DESCENT, "reference"])
@pytest.mark.parametrize(("number", "alpha", "K0", "K", "cost"), MINIMA)
def test_a_start_leads_to_the_minimum_of_its_own_valley(number, alpha, K0, K, cost, name, plants):
    result = ex.solve(plants.example(number, alpha, K0), name)
    assert result.K[0] == pytest.approx(K, abs=2e-6)
    assert result.cost == pytest.approx(cost, rel=1e-8)


@pytest.mark.parametrize("name", DESCENT[:4])
def test_a_distant_start_does_not_leap_over_the_nearest_minimum(name, plants):
    for K0 in np.geomspace(3, 100, 12):
        assert ex.solve(plants.example("3.4", 1.4, K0), name).K.item() == pytest.approx(1.831083)


@pytest.mark.parametrize(("number", "alpha", "K0", "K", "cost"), MINIMA[::2])
def test_without_a_start_the_lowest_minimum_is_found(number, alpha, K0, K, cost, plants):
    assert ex.solve(plants.example(number, alpha)).cost == pytest.approx(cost, rel=1e-8)


def test_a_stable_plant_whose_states_cost_nothing_is_left_alone():
    result = ex.solve(ex.LQR(-np.eye(2), [1, 1], 0, 1, C=[1, 2], K0=1))
    assert result.K.item() == pytest.approx(0)


def test_more_starts_look_beyond_the_valley_of_k0(plants):
    assert ex.solve(plants.example("3.4", 1, 5), starts=10).cost == pytest.approx(23.35185639)


def test_newton_leaves_the_saddle_of_example_3_5(plants):
    oracle = ex.oracle(plants.example("3.5", 1.2), "reference")
    saddle = optimize.root(lambda K: oracle.gradient(K)[0], [1.95, 0.38], tol=1e-14).x
    assert saddle == pytest.approx([1.947515, 0.383898], abs=1e-6)
    problem = plants.example("3.5", 1.2, saddle)
    with pytest.warns(ex.ConvergenceWarning, match="saddle"):
        stuck = ex.solve(problem, "gradient")
    assert (stuck.status, stuck.cost) == (ex.Status.DEGENERATE, pytest.approx(54.03066427))
    assert not ex.verify(problem, attrs.evolve(stuck, status=ex.Status.CONVERGED)).ok
    for name in ("newton", None):
        assert round(ex.solve(problem, name).cost, 5) in (12.81885, 47.96321)


@pytest.mark.parametrize("rule", ["newton-armijo", "constant", "stability-preserving"])
@pytest.mark.parametrize("oracle", ["closed-form", "finite-difference", "reference"])
def test_every_step_rule_descends_with_every_oracle(rule, oracle, plants):
    problem = plants.example("3.5", 1.2, [-0.1, -0.3])
    result = ex.solve(problem, "gradient", rule=rule, using={"oracle": oracle})
    assert result.used["oracle"] == oracle
    assert result.cost == pytest.approx(12.81884952)
    assert np.diff([record.value for record in result.history]).max() < 1e-12


def test_the_stability_preserving_rule_never_tries_an_unstable_gain(plants, monkeypatch):
    costs, objective = [], ex.LQR.objective
    monkeypatch.setattr(ex.LQR, "objective", lambda *a: costs.append(objective(*a)) or costs[-1])
    assert ex.solve(plants.example("3.4", 1, 30), "gradient", rule="stability-preserving").converged
    assert np.isfinite(costs).all()


@pytest.mark.parametrize("dt", [None, 1])
@pytest.mark.parametrize("name", ["multistart", *DESCENT])
def test_a_patterned_gain_is_the_minimum_over_its_free_entries(name, dt, plants, rng):
    pattern = np.array([[1, 0, 1], [0, 1, 0]], dtype=bool)
    problem = plants.stable(rng, 4, 2, 3, dt=dt, pattern=pattern, K0=np.zeros((2, 3)))

    def cost(entries):
        K = np.zeros((2, 3))
        K[pattern] = entries
        return plants.cost(problem, K)

    result = ex.solve(problem, name)
    search = optimize.minimize(cost, 0.9 * result.K[pattern], method="Nelder-Mead", tol=1e-7)
    assert not result.K[~pattern].any()
    assert result.cost == pytest.approx(search.fun, rel=1e-9)


def test_newton_solves_a_gain_too_large_for_a_whole_hessian(plants, rng):
    problem = plants.stable(rng, 30, 21)
    assert ex.solve(problem, "newton").cost == pytest.approx(ex.solve(problem, "riccati").cost)


@pytest.mark.parametrize("how", [{"starts": 1}, {"name": "gradient"}, {"name": "reference"}])
@pytest.mark.parametrize(
    "data",
    [
        {"A": [[0, 1], [0, 0]], "B": [0, 1], "C": [1, 0]},
        {"A": np.diag([1, 2]), "B": np.eye(2), "pattern": [[1, 1], [0, 0]]},
    ],
)
def test_where_no_gain_stabilises_the_status_says_so(data, how):
    problem = ex.LQR(Q=1, R=1, **data)
    with pytest.warns(ex.ConvergenceWarning, match="no stabilising gain was found"):
        result = ex.solve(problem, how)
    assert (result.status, result.cost) == (ex.Status.UNSTABLE, np.inf)
    assert result.margin <= 1e-12
    assert not ex.verify(problem, result).ok


def test_a_stabilising_gain_is_found_where_the_stable_set_is_small():
    # s³ + ks² + (2k − 3)s + 10k − 19.95 is stable for 1.995 < k < 2.49, and again above 4.01.
    problem = ex.LQR([[0, 1, 0], [0, 0, 1], [19.95, 3, 0]], [0, 0, 1], 1, 1, C=[10, 2, 1])
    result = ex.solve(ex.StabilisingGain(problem))
    k = result.x.item()
    assert np.roots([1, k, 2 * k - 3, 10 * k - 19.95]).real.max() == pytest.approx(result.value)
    assert result.value < 0


def test_limits_and_the_callback_reach_the_local_search(plants):
    problem, seen = plants.example("3.5", 1.2), []
    with pytest.warns(ex.ConvergenceWarning):
        stopped = ex.solve(problem, callback=lambda record: seen.append(record) or len(seen) == 3)
    assert (stopped.status, stopped.history) == (ex.Status.STOPPED, tuple(seen))
    with pytest.warns(ex.ConvergenceWarning):
        assert ex.solve(problem, time_limit=0).status is ex.Status.TIME_LIMIT
    with pytest.warns(ex.ConvergenceWarning):
        short = ex.solve(problem, max_iter=1, starts=2)
    assert (short.status, short.iterations) == (ex.Status.ITERATION_LIMIT, 1)
    assert short.cost == pytest.approx(plants.cost(problem, short.K))


def test_the_local_search_can_be_swapped(plants):
    result = ex.solve(plants.example("3.5", 0.9), starts=3, using={"descent": "quasi-newton"})
    assert result.used["descent"] == "quasi-newton"
    assert result.cost == pytest.approx(20.6634209)


def test_threads_share_a_problem_and_leave_blas_as_it_was(plants):
    problem = plants.example("3.5", 0.9)
    with threadpool_limits(2), ThreadPoolExecutor(4) as pool:
        before = threadpool_info()
        gains = list(pool.map(lambda _: ex.solve(problem, starts=3, seed=1).K.tolist(), range(4)))
        assert threadpool_info() == before
    assert gains == [ex.solve(problem, starts=3, seed=1).K.tolist()] * 4


@pytest.mark.skipif(not (DATA / "compleib.npz").exists(), reason="COMPleib is not at hand")
@pytest.mark.parametrize(
    "name", ["AC10", "AC18", "EB5", "FS", "HE5", "NN11", "NN5", "PAS", "ROC8", "TF1"]
)
def test_hard_compleib_plants_reach_the_lowest_known_cost(name):
    with np.load(DATA / "compleib.npz") as data:
        A, B, C = (data[f"{name}/{letter}"] for letter in "ABC")
    known = json.loads((DATA / "compleib_costs.json").read_text())[name]
    problem = ex.LQR(A, B, 1, 1, C=C)
    result = ex.solve(problem)
    assert np.linalg.eigvals(A - B @ result.K @ C).real.max() < 0
    assert result.lower_bound <= result.cost <= known * (1 + 1e-5)
    assert ex.verify(problem, result).ok


def awkward(rng):
    """Degenerate, tied and rank-deficient data; the same in wild units; and the ratio of costs."""
    n, m, r, dt = *rng.integers(1, [6, 4, 5]), rng.choice([0, 1])
    A = [rng.normal(size=(n, n)), rng.integers(-1, 2, (n, n)), np.eye(n, k=1)][rng.integers(3)]
    B, C = rng.normal(size=(n, m)), rng.normal(size=(r, n))
    B[:, -1], C[-1] = B[:, rng.integers(m)], C[rng.integers(r)]
    C = np.eye(n) if rng.random() < 0.4 else C
    root = rng.normal(size=(n, rng.integers(1, n + 2)))
    Q, pattern = root @ root.T, rng.random((m, len(C))) < rng.choice([0.8, 1, 1])
    x, u, y = (10 ** rng.uniform(-6, 5, size) for size in (n, m, len(C)))
    weight, spread = 10 ** rng.uniform(-8, 8, 2)
    plain = {"A": A, "B": B, "C": C, "Q": Q, "R": 1, "pattern": pattern, "dt": dt}
    return (
        plain,
        plain
        | {"A": x[:, None] * A / x, "B": x[:, None] * B / u, "C": y[:, None] * C / x}
        | {"Q": weight * Q / x / x[:, None], "R": np.diag(weight / u**2)}
        | {"Sigma": np.diag(spread * x**2)},
        weight * spread,
    )


@pytest.mark.parametrize("seed", range(30))
def test_a_converged_gain_verifies_and_anything_else_says_why(seed, plants):
    plain, wild, factor = awkward(np.random.default_rng(seed))
    try:
        original = ex.LQR(**plain)
    except ex.InputError:
        with pytest.raises(ex.InputError, match="the mode"):
            ex.LQR(**wild)
        return
    problem = ex.LQR(**wild)
    accepted = {record.name for record in ex.implementations("solver", problem)}
    how = {"name": "riccati"} if "riccati" in accepted else {"name": "multistart", "starts": 1}
    with warnings.catch_warnings(record=True, action="always") as caught:
        result, expected = ex.solve(problem, how), ex.solve(original, how)
    assert [w.category for w in caught] == [ex.ConvergenceWarning] * (2 - 2 * result.converged)
    assert ex.verify(problem, result).ok == result.converged
    if result.converged:
        assert result.cost / factor == pytest.approx(plants.cost(original, expected.K), rel=1e-6)

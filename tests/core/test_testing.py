"""Deliberately wrong plugins are caught, each by the law that it breaks."""

import attrs
import numpy as np
import pytest

import extremal as ex
from extremal.kit import Kernel, lanes
from extremal.testing import ConformanceError, checks


def broken_laws(registry_with, kind, accepts, bind):
    method = "solve" if kind == "solver" else "bind"
    cls = type("Wrong", (), {method: lambda self, subject, context: bind(subject, context)})
    (check,) = checks(plugin="test", registry=registry_with(kind, accepts, cls))
    return {failure.law for failure in check.run().failures}


def in_place(right):
    def apply(z, *step):
        z[...] = right(z, *step)
        return z

    return apply


PROJECTIONS = {
    "the set contains the projection": lambda right: lambda z: right(z) * (1 + 1e-6),
    "the projection is nearest": lambda right: lambda z: right(np.round(z)),
    "the projection is idempotent": lambda right: lambda z: (right(z) + 1 / z.shape[1]) / 2,
    "it agrees with the reference": lambda right: lambda z: right(z.astype("f4").astype(float)),
    "the inputs are left unchanged": in_place,
    "a batch equals its single points": lambda right: lambda z: right(z * len(z)),
    "the answer is finite": lambda right: lambda z: np.where(z == 0, np.nan, right(z)),
    "it raises no error": lambda right: lambda z: right(z)[0],
}


@pytest.mark.parametrize("law", PROJECTIONS)
def test_a_wrong_projection_is_caught(law, registry_with):
    def bind(simplex, context):
        return PROJECTIONS[law](context.projection(simplex, "sort"))

    assert law in broken_laws(registry_with, "projection", "Simplex", bind)


def test_a_projection_that_moves_inner_points_to_the_boundary_is_caught(registry_with):
    def bind(ellipsoid, context):
        return lambda z: context.projection(ellipsoid, "newton")(1e9 * z)

    laws = broken_laws(registry_with, "projection", "Ellipsoid", bind)
    assert "a point inside stays where it is" in laws


def test_a_prox_that_ignores_its_step_is_caught(registry_with):
    def bind(function, context):
        return lambda z, step: context.prox(function, "moreau")(z, np.ones_like(step))

    laws = broken_laws(registry_with, "prox", "Norm", bind)
    assert {"the prox is optimal", "Moreau's identity", "it agrees with the reference"} <= laws


def test_a_wrong_prox_of_a_function_without_a_conjugate_is_caught(registry_with):
    def bind(function, context):
        return lambda z, step: z / (1 + step)

    assert "the prox is optimal" in broken_laws(registry_with, "prox", "SmoothFunction", bind)


def halve(z, step, work, data):
    for i in lanes.rows(z):
        z[i] = 0.5 * z[i]


def test_a_kernel_that_differs_from_its_call_is_caught(registry_with):
    def bind(function, context):
        def prox(z, step):
            return context.prox(function, "closed-form")(z, step)

        prox.kernel = Kernel(halve, lambda z, work, data: z[0], compilable=False)
        return prox

    laws = broken_laws(registry_with, "prox", "Quadratic", bind)
    assert laws == {"the NumPy kernel equals the call", "the NumPy kernel gives the value"}


SKEW = np.triu(np.ones((4, 4)), 1) - np.tril(np.ones((4, 4)), -1)
ORACLES = {
    "the Taylor remainder of the value has slope 2": ("gradient", lambda g, x: 1.001 * g),
    "the Taylor remainder of the gradient has slope 2": ("hessian_action", lambda h, x, d: h + d),
    "the Hessian is symmetric": ("hessian_action", lambda h, x, d: h + SKEW @ d),
    "the value is the problem's objective": ("value", lambda f, x: f + 1),
    "the inputs are left unchanged": ("hessian_action", lambda h, x, d: d.fill(0) or h),
}


@pytest.mark.parametrize("law", ORACLES)
def test_a_wrong_oracle_is_caught(law, registry_with):
    method, spoil = ORACLES[law]

    def bind(problem, context):
        right = context.oracle(problem, "closed-form")
        methods = {name: getattr(right, name) for name in ("value", "gradient", "hessian_action")}
        methods[method] = lambda *given: spoil(getattr(right, method)(*given), *given)
        return type("Oracle", (), {name: staticmethod(f) for name, f in methods.items()})()

    assert law in broken_laws(registry_with, "oracle", "Smooth", bind)


SOLVERS = {
    "it converges": lambda r: attrs.evolve(r, status=ex.Status.STALLED),
    "it agrees with the reference": lambda r: attrs.evolve(r, value=r.value + 1, tolerance=1e9),
    "the certificate holds: relative gap in the distance": lambda r: attrs.evolve(
        r, candidates=r.candidates * 1.01
    ),
    "a batch equals its single points": lambda r: attrs.evolve(r, value=r.value + (len(r.x) == 1)),
    "a second run gives the same": lambda r: attrs.evolve(
        r, value=r.value + 1e-12 * np.random.default_rng().random()
    ),
    "it raises no error": lambda r: r.value,
}


@pytest.mark.parametrize("law", SOLVERS)
def test_a_wrong_solver_is_caught(law, registry_with):
    def solve(problem, context):
        return SOLVERS[law](ex.solve(problem, "projection"))

    assert law in broken_laws(registry_with, "solver", "ClosestPoint", solve)


def test_an_implementation_that_declines_every_sample_fails(registry_with):
    class Shy:
        def decline(self, ball):
            return "never"

        def bind(self, ball, context):
            raise AssertionError

    (check,) = checks("mine", registry=registry_with("projection", "Ball", Shy))
    with pytest.raises(ConformanceError, match="no sample suits it"):
        check()


def test_a_failure_says_which_law_where_by_how_much_and_how_to_rerun(registry_with):
    class Identity:
        def bind(self, box, context):
            return np.copy

    (check,) = checks(
        "mine", sample="cube", seed=3, registry=registry_with("projection", "Box", Identity)
    )
    pattern = (
        r"'the set contains the projection' on sample 'cube': \S+ exceeds 1e-09\s+at z = .*\s+"
        "rerun: extremal check mine --kind projection --sample cube --seed 3"
    )
    with pytest.raises(ConformanceError, match=pattern):
        check()

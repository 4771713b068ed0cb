"""Functions and sets validate their data, and their formulas agree with each other."""

import attrs
import numpy as np
import pytest

import extremal as ex

BAD = {
    "p must be at least 1": lambda: ex.Norm(0.5),
    "p must be a number": lambda: ex.Ball("two"),
    "radius must be at least 0": lambda: ex.Ball(2, -1),
    "semidefinite; its smallest eigenvalue is -1": lambda: ex.Quadratic([[1, 2], [2, 1]]),
    "A must be positive definite": lambda: ex.Ellipsoid([[1, 1], [1, 1]]),
    "A must be symmetric": lambda: ex.QuadraticNorm([[2, 1], [0, 2]]),
    "A must be square": lambda: ex.Quadratic(np.ones((2, 3))),
    r"A\[0, 1\] is NaN": lambda: ex.Ellipsoid([[1, np.nan], [0, 1]]),
    "center must have dimension 2": lambda: ex.Ellipsoid(np.eye(2), [1, 2, 3]),
    "the box is empty": lambda: ex.Box([0, 2], [1, 1]),
    "the polyhedron is empty": lambda: ex.Polyhedron([[1], [-1]], [0, -1]),
    "normal must not be zero": lambda: ex.HalfSpace([0, 0], 1),
    "use Negated": lambda: ex.Scaled(ex.Norm(), -1),
    "convex_set must be of type ConvexSet": lambda: ex.Support(ex.Norm()),
    "rows of one length": lambda: ex.projection(ex.Ball())([[1, 2], [3]]),
    "z must be real": lambda: ex.projection(ex.Ball())([1j, 2]),
    "step must be positive": lambda: ex.prox(ex.Norm())([1, 2], 0),
    "one for each of the 2 points": lambda: ex.prox(ex.Norm())(np.eye(2), [1, 2, 3]),
}


@pytest.mark.parametrize("cause", BAD)
def test_bad_input_names_its_cause(cause):
    with pytest.raises(ex.InputError, match=cause):
        BAD[cause]()


def test_asymmetry_from_rounding_is_accepted():
    assert ex.Quadratic([[2, 1 + 4e-16], [1, 2]])([1, 1]) == pytest.approx(3)


def test_a_description_is_frozen_and_owns_its_data():
    center = np.zeros(2)
    ball = ex.Ball(center=center)
    center[0] = 5
    assert ball.contains([0, 0])
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        ball.radius = 2
    with pytest.raises(ValueError, match="read-only"):
        ball.center[0] = 1


def test_the_calculus_matches_its_definitions():
    f = ex.Shifted(ex.Scaled(ex.HalfSquaredNorm(), 4), [1, 2], 3)
    assert f([2, 2]) == pytest.approx(5)
    assert ex.Conjugate(f)([4, 0]) == pytest.approx(2 + 4 - 3)
    assert ex.Minimum([f, ex.Negated(ex.Norm(1))])([2, 2]) == -4
    assert ex.Support(ex.Box(-1, [2, 3]))([1, -1]) == 3
    assert ex.Indicator(ex.Simplex())([[0.5, 0.5], [1, 1]]).tolist() == [0, np.inf]

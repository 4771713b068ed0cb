"""On degenerate, tied and badly scaled data, what converges passes `verify`."""

import os
import warnings

import numpy as np
import pytest

import extremal as ex

SEEDS = range(int(os.environ.get("EXTREMAL_ROUNDS", "1")) * 30)


def matrix(rng, n):
    """Eigenvalues that tie, and lie up to eight orders apart."""
    rotation = np.linalg.qr(rng.normal(size=(n, n)))[0] if rng.random() < 0.5 else np.eye(n)
    return rotation * 10.0 ** rng.choice([-4, 0, 0, 4], n) @ rotation.T


def some_set(rng, n, scale):
    center, lower = scale * rng.integers(-1, 2, (2, n))
    faces = np.vstack([np.eye(n), np.eye(n), -np.ones(n)])
    return rng.choice(
        [
            ex.Ball(rng.choice([1, 1.5, 2, np.inf]), scale, center),
            ex.Box(lower, lower + scale * rng.integers(0, 2, n)),
            ex.Ellipsoid(scale**2 * matrix(rng, n), center),
            ex.Simplex(),
            ex.Polyhedron(faces, np.full(len(faces), scale)),
        ]
    )


def awkward_points(rng, n, scale):
    """Ties and zeros, in an array that is read-only and not contiguous."""
    points = scale * np.vstack([rng.integers(-2, 3, (6, 2 * n)), rng.normal(size=(4, 2 * n))])
    points.flags.writeable = False
    return points[::-1, ::2]


def check(problem):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = ex.solve(problem)
    assert [warning.category for warning in caught] == [ex.ConvergenceWarning] * (
        not result.converged
    )
    assert ex.verify(problem, result).ok or not result.converged
    return result


@pytest.mark.parametrize("seed", SEEDS)
def test_equations(seed):
    rng = np.random.default_rng(seed)
    n, (scale, speed) = rng.integers(1, 7), 10.0 ** rng.integers(-8, 9, 2)
    p, q = rng.choice([1, 1.5, 2, np.inf], 2)
    norms = [ex.Norm(p), ex.QuadraticNorm(matrix(rng, n)), ex.Support(some_set(rng, n, 1.0))]
    initial = [ex.HalfSquaredNorm(q), ex.Quadratic(matrix(rng, n)), ex.Norm(q)]
    H = ex.Scaled(rng.choice(norms), speed)
    J = ex.Shifted(rng.choice(initial), scale * rng.integers(-1, 2, n))
    times = scale / speed * rng.integers(0, 3, 10)
    result = check(ex.HamiltonJacobi(H, J, awkward_points(rng, n, scale), times))
    assert result.point_converged.any()


@pytest.mark.parametrize("seed", SEEDS)
def test_closest_points(seed):
    rng = np.random.default_rng(seed)
    n, scale = rng.integers(1, 7), 10.0 ** rng.integers(-8, 9)
    twin, other = (some_set(rng, n, scale) for _ in range(2))
    result = check(ex.ClosestPoint([twin, other, twin], awkward_points(rng, n, scale)))
    assert result.point_converged.any()

"""Sample equations and unions of sets."""

import numpy as np

import extremal as ex

POINTS, N = 10, 4


def equations(rng: np.random.Generator) -> dict[str, ex.HamiltonJacobi]:
    """Cells of the paper's tables, and one of each extension. Each includes t = 0 and x = 0."""
    x, t = rng.uniform(-10, 10, (POINTS, N)), rng.uniform(0, 10, POINTS)
    x[1], t[2] = 0, 0
    D, A, center = np.diag(np.linspace(1, 2, N)), np.eye(N) + 1, rng.uniform(-3, 3, N)
    square, front = ex.HalfSquaredNorm(2), ex.Shifted(ex.Quadratic(np.linalg.inv(D)), offset=-0.5)
    pairs: dict[str, tuple[ex.Function | ex.Negated | ex.Minimum, ex.Function | ex.Minimum]] = {
        "manhattan": (ex.Norm(1), front),
        "eikonal": (ex.Norm(2), ex.HalfSquaredNorm(1)),
        "max-norm": (ex.Norm(np.inf), ex.Quadratic(A)),
        "anisotropic": (ex.QuadraticNorm(A), ex.HalfSquaredNorm(np.inf)),
        "drift": (ex.Support(ex.Box(-0.2, np.arange(1, N + 1))), ex.Shifted(square, center)),
        "distance": (ex.QuadraticNorm(D), ex.Shifted(ex.Norm(2), center, -1)),
        "burgers": (ex.Scaled(square, 0.5), ex.Norm(1)),
        "two-fronts": (ex.Norm(1), ex.Minimum([front, ex.Shifted(square, center, -1)])),
        "two-speeds": (ex.Minimum([ex.Norm(1), ex.QuadraticNorm(4 * D / 3)]), square),
        "inward-box": (ex.Negated(ex.Norm(1)), front),
        "inward-ball": (ex.Negated(ex.Norm(2)), ex.Shifted(ex.Quadratic(A), center, -400)),
    }
    return {name: ex.HamiltonJacobi(H, J, x, t) for name, (H, J) in pairs.items()}


def unions(rng: np.random.Generator) -> dict[str, ex.ClosestPoint]:
    """Points inside, near and far."""
    z = rng.normal(size=(POINTS, N)) * np.geomspace(0.1, 30, POINTS)[:, None]
    ellipsoid = ex.Ellipsoid(np.eye(N) + 1, rng.uniform(-3, 3, N))
    return {
        "one-ball": ex.ClosestPoint(ex.Ball(4, 1.5), z),
        "round-sets": ex.ClosestPoint([ellipsoid, ex.Ball(2, 0.5, 2)], z),
        "cornered-sets": ex.ClosestPoint([ex.Ball(1), ex.Box(1, 2), ellipsoid], z),
        "flat-sets": ex.ClosestPoint([ex.Simplex(), ex.HalfSpace(np.ones(N), -5)], z),
    }

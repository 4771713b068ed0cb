"""Sample equations and unions of sets."""

import numpy as np

import extremal as ex

POINTS, N = 10, 4
MANY = 19
"""More points, and more dimensions, than a block has lanes."""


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
    plain = {name: ex.HamiltonJacobi(H, J, x, t) for name, (H, J) in pairs.items()}
    wide, speed = rng.uniform(-10, 10, (MANY, MANY)), ex.Scaled(ex.Norm(2), 3)
    return plain | {
        "on-a-line": ex.HamiltonJacobi(speed, ex.Quadratic([[2.5]]), x[:1, :1], 0.4),
        "wide-batch": ex.HamiltonJacobi(ex.Norm(1), square, wide, rng.uniform(0, 10, MANY)),
        "tiny-front": ex.HamiltonJacobi(speed, ex.Quadratic(A), 1e-6 * x, 1e-6 * t),
        "huge-front": ex.HamiltonJacobi(ex.Norm(1), ex.Quadratic(A), 1e6 * x, 1e6 * t),
    }


def unions(rng: np.random.Generator) -> dict[str, ex.ClosestPoint]:
    """Points inside, near and far."""
    z = rng.normal(size=(POINTS, N)) * np.geomspace(0.1, 30, POINTS)[:, None]
    ellipsoid = ex.Ellipsoid(np.eye(N) + 1, rng.uniform(-3, 3, N))
    return {
        "one-ball": ex.ClosestPoint(ex.Ball(4, 1.5), z),
        "round-sets": ex.ClosestPoint([ellipsoid, ex.Ball(2, 0.5, 2)], z),
        "cornered-sets": ex.ClosestPoint([ex.Ball(1), ex.Box(1, 2), ellipsoid], z),
        "flat-sets": ex.ClosestPoint([ex.Simplex(), ex.HalfSpace(np.ones(N), -5)], z),
        "many-sets": ex.ClosestPoint([ex.Ball(2, 0.1, point) for point in 0.8 * z], z),
        "intervals": ex.ClosestPoint([ex.Ball(2, 0.5, [-2]), ex.Ball(2, 1, [3])], z[-1:, :1]),
        "tiny-balls": ex.ClosestPoint([ex.Ball(2, 1e-6), ex.Ball(3, 2e-6, 3e-6)], 1e-6 * z),
        "city-blocks": ex.ClosestPoint([ex.Ball(2, 1, -1), ex.Box(1, 2)], z, norm=ex.Norm(1)),
        "in-thirds": ex.ClosestPoint(ex.Box(-1, 0), z[7:], norm=ex.Gauge(ex.Ball(2, 3))),
        "signed": ex.ClosestPoint([ex.Ball(4, 1.5), ex.Box(5, 9)], z, signed=True),
        "signed-micrometres": ex.ClosestPoint(
            ex.Ellipsoid(1e-12 * ellipsoid.A), 1e-6 * z, norm=ex.Norm(1), signed=True
        ),
        "huge-ball": ex.ClosestPoint(ex.Ball(2, 4e6, 1e5), 1e6 * rng.normal(size=(MANY, MANY))),
    }

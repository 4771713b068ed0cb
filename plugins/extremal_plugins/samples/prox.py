"""Sample functions: each class, and nests of conjugates, scalings and shifts."""

import attrs
import numpy as np
from scipy.sparse import csr_array

import extremal as ex


@attrs.frozen
class _Hyperbola:
    """Σ √(1 + x_i²) + ¼‖x‖², whose curvature varies."""

    def value(self, x: ex.Array) -> float:
        return float(np.sum(np.hypot(1, x) + x * x / 4))

    def gradient(self, x: ex.Array) -> ex.Array:
        return x / np.hypot(1, x) + x / 2

    def hessian_action(self, x: ex.Array, direction: ex.Array) -> ex.Array:
        return np.asarray(direction / np.hypot(1, x) ** 3 + direction / 2)


def functions(rng: np.random.Generator) -> dict[str, ex.Function]:
    """Those without a centre or a matrix take points of any dimension."""
    center, root = rng.normal(size=5), rng.normal(size=(5, 5))
    A, box = root @ root.T + 0.1 * np.eye(5), ex.Box(center - 1, center + 0.5)
    smooth, moved = ex.SmoothFunction(_Hyperbola(), 3), ex.Shifted(ex.Norm(1), center, 0.7)
    return {
        **{f"norm-{p:g}": ex.Norm(p) for p in (1, 1.5, 2, np.inf)},
        **{f"half-square-{p:g}": ex.HalfSquaredNorm(p) for p in (1, 1.5, 2, 4, np.inf)},
        "quadratic": ex.Quadratic(A),
        "diagonal-quadratic": ex.Quadratic(np.diag([1e-2, 1, 30])),
        "stiff-quadratic": ex.Quadratic(np.diag([1e-5, 1, 1e5])),
        "quadratic-norm": ex.QuadraticNorm(A),
        "box-indicator": ex.Indicator(box),
        "half-space-indicator": ex.Indicator(ex.HalfSpace(center, -0.2)),
        "box-support": ex.Support(box),
        "largest-entry": ex.Support(ex.Simplex()),
        "nuclear-norm": ex.Support(ex.SpectralBall()),
        "round-gauge": ex.Gauge(ex.Ball(2, 3)),
        "elliptic-gauge": ex.Gauge(ex.Ellipsoid(A)),
        "lopsided-gauge": ex.Gauge(ex.Box(-0.5, np.exp(center))),
        "smooth": smooth,
        "smooth-conjugate": ex.Conjugate(smooth),
        "quadratic-conjugate": ex.Conjugate(ex.Quadratic(A)),
        "scaled-norm": ex.Scaled(ex.Norm(2), 2.5),
        "scaled-nuclear-norm": ex.Scaled(ex.Support(ex.SpectralBall()), 0.4),
        "shifted-norm": moved,
        "shifted-square": ex.Shifted(ex.HalfSquaredNorm(1), 0.5, -1),
        "nest": ex.Shifted(ex.Conjugate(ex.Scaled(moved, 3)), 0.25),
        "square-nest": ex.Conjugate(ex.Scaled(ex.Shifted(ex.HalfSquaredNorm(np.inf), 1.5, 2), 0.3)),
        **{f"weighted-norm-{p:g}": ex.Norm(p, [0.5, 0, 3, 1e-2]) for p in (1, 2, 3, np.inf)},
        "singular-quadratic": ex.Quadratic([[1, -1, 0], [-1, 1, 0], [0, 0, 3]]),
        "seminorm": ex.QuadraticNorm([[1, -1, 0], [-1, 1, 0], [0, 0, 3]]),
        "group-norm": ex.GroupNorm([[0, 3], [6, 1, 2], [5]]),
        "nuclear": ex.NuclearNorm(),
        "huber": ex.Huber(0.4),
        "total-variation": ex.TotalVariation(),
        "least-squares": ex.LeastSquares(root[:, :3], center),
        "wide-least-squares": ex.LeastSquares(csr_array(np.triu(root)[:2, :3]), center[:2]),
        "diagonal-least-squares": ex.LeastSquares(np.diag([2, -0.1, 1]), root[:3, :2]),
        "several-least-squares": ex.LeastSquares(root[:, :3], A[:, :2]),
        "logistic": ex.Logistic(root[:, :2], [1, -1, -1, 1, -1]),
        "separable": ex.Separable([ex.Norm(2), ex.Indicator(box), ex.Huber()], [2, 5, 1]),
        "separable-matrix": ex.Separable([ex.NuclearNorm(), ex.Norm(1)], [(2, 3), 2]),
    }

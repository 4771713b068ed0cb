"""Sample functions: each class, and nests of conjugates, scalings and shifts."""

import attrs
import numpy as np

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
    }

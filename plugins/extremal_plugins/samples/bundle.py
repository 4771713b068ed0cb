"""Sample convex functions, master problems and importance metrics."""

from collections.abc import Callable

import numpy as np

import extremal as ex
from extremal_plugins.samples.classics import classics

N = 3


def functions(rng: np.random.Generator) -> dict[str, ex.Nonsmooth]:
    """A polyhedral and a curved function, free and on sets; and two of the classics."""
    A, b, centers = rng.normal(size=(8, N)), rng.normal(size=8), 3 + rng.normal(size=(5, N))

    def deviations(x: ex.Array) -> tuple[float, ex.Array]:
        return float(np.abs(A @ x - b).sum()), A.T @ np.sign(A @ x - b)

    def farthest(x: ex.Array) -> tuple[float, ex.Array]:
        squares = np.sum((x - centers) ** 2, axis=1)
        return float(squares.max()), 2 * (x - centers[squares.argmax()])

    cases: dict[str, tuple[Callable[[ex.Array], tuple[float, ex.Array]], ex.ConvexSet | None]] = {
        "least-deviations": (deviations, None),
        "enclosing-ball": (farthest, None),
        "boxed-deviations": (deviations, ex.Box(0, 0.5)),
        "tethered-ball": (farthest, ex.Ball()),
    }
    drawn = {name: ex.Nonsmooth(f, rng.normal(size=N), domain=C) for name, (f, C) in cases.items()}
    tall, heights = rng.normal(size=(2, 19))

    def peak(x: ex.Array) -> tuple[float, ex.Array]:
        """A weighted 1-norm, in millionths."""
        return 1e-6 * float(np.abs(tall * x - heights).sum()), 1e-6 * tall * np.sign(
            tall * x - heights
        )

    drawn["many-small-kinks"] = ex.Nonsmooth(peak, np.zeros(19), domain=ex.Box(-1, 1))
    drawn["one-far-kink"] = ex.Nonsmooth(lambda x: (abs(x[0] - 1e6) + 1e6, np.sign(x - 1e6)), [2e5])
    return drawn | {f"classic-{name.lower()}": classics()[name][0] for name in ("CB3", "Wolfe")}


def masters(rng: np.random.Generator) -> dict[str, ex.BundleMaster]:
    """Proximal and trust-region problems. The cuts repeat, and depend on each other."""
    slopes, offsets = rng.normal(size=(7, N)), -rng.uniform(size=7)
    slopes[1], offsets[1] = slopes[0], offsets[0]
    slopes[2], offsets[2] = slopes[3:5].mean(axis=0), offsets[3:5].mean()
    matrices, zero = rng.normal(size=(7, 2, 4)).view(complex), np.zeros(N)
    return {
        "free-step": ex.BundleMaster(slopes, offsets, zero, step=2),
        "free-radius": ex.BundleMaster(slopes, offsets, zero, radius=0.3),
        "boxed-step": ex.BundleMaster(slopes + 1, offsets, zero, step=5, domain=ex.Box(-0.1, 1)),
        "spectral-radius": ex.BundleMaster(
            matrices, offsets, 0.9 * np.eye(2), radius=0.5, domain=ex.SpectralBall()
        ),
        "long-step": ex.BundleMaster(1e-6 * slopes, 1e-6 * offsets, zero + 0.5, step=1e6),
        "short-step": ex.BundleMaster(1e6 * slopes[:, :1], 1e6 * offsets, [-2], step=1e-6),
    }


def metrics(rng: np.random.Generator) -> dict[str, ex.Importance]:
    """Three metrics among a dozen pieces, on each kind of set."""
    vectors, offsets = rng.normal(size=(12, N)), rng.normal(size=12)
    unitaries = np.linalg.qr(rng.normal(size=(12, 2, 4)).view(complex)).Q
    forms = rng.normal(size=(12, N, N))
    cases: dict[str, tuple[ex.Array, ex.ConvexSet]] = {
        "unitary-pieces": (unitaries, ex.SpectralBall()),
        "quadratic-pieces": (forms + forms.mT, ex.Spectraplex()),
        "pieces-on-a-box": (vectors, ex.Box(-1, [1, 2, 3])),
        "pieces-on-a-ball": (vectors, ex.Ball(2, 2, 0.5)),
    }
    plain = {name: ex.Importance(P, offsets, C, which=[0, 1, 2]) for name, (P, C) in cases.items()}
    return plain | {
        "few-rivals": ex.Importance(
            1e6 * vectors, 1e6 * offsets, ex.Box(-1, 1), which=[5, 3], among=[0, 1, 3, 8]
        ),
        "all-lines": ex.Importance(1e-6 * vectors[:5, :1], 1e-6 * offsets[:5], ex.Box(-2, 1)),
    }

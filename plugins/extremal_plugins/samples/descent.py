"""Sample smooth problems."""

import numpy as np

import extremal as ex


def problems(rng: np.random.Generator) -> dict[str, ex.Smooth]:
    """Functions with one minimum: with and without a Hessian action, on sets, and with a state."""
    A, b = rng.normal(size=(8, 4)), rng.normal(size=8)
    target = 2 * rng.normal(size=4)

    def on(domain: ex.ConvexSet) -> ex.Smooth:
        return ex.Smooth(
            lambda x: float(np.sum(np.cosh(x - target)) + np.sum((A @ x) ** 2) / 20),
            lambda x: np.sinh(x - target) + A.T @ (A @ x) / 10,
            np.zeros(4),
            domain=domain,
        )

    D = np.eye(3, 2) + rng.uniform(-0.2, 0.2, (3, 2))
    steady_state = ex.EqualityConstrained(
        lambda state, x: float(np.sum((state - target[:3] / 4) ** 2) + x @ x) / 2,
        lambda state, x: (state - target[:3] / 4, x),
        lambda state, x: np.sinh(state) - D @ x,
        lambda state, x: (np.diag(np.cosh(state)), -D),
        np.zeros(3),
        rng.normal(size=2),
    )
    plain = {
        "steady-state": steady_state,
        "smooth-in-a-box": on(ex.Box(-0.5, [0.5, 1, 2, np.inf])),
        "smooth-in-a-ball": on(ex.Ball()),
        "least-squares": ex.Smooth(
            lambda x: float(np.sum((A @ x - b) ** 2) / 2),
            lambda x: A.T @ (A @ x - b),
            rng.normal(size=4),
            hessian_action=lambda x, d: A.T @ (A @ d),
        ),
        "hyperbolic": ex.Smooth(
            lambda x: float(np.sum(np.cosh(A @ x / 2 - b))),
            lambda x: A.T @ np.sinh(A @ x / 2 - b) / 2,
            rng.normal(size=4),
        ),
    }

    def bowl(n: int, length: float, height: float) -> ex.Smooth:
        center, weights = rng.uniform(-1, 1, n), rng.uniform(1, 2, n)
        return ex.Smooth(
            lambda x: height * float(weights @ np.cosh(x / length - center)),
            lambda x: height / length * weights * np.sinh(x / length - center),
            np.full(n, 1.5 * length),
        )

    # Operators and methods alone, without NumPy's functions, so that JAX can trace them.
    def quartic(x: ex.Array) -> ex.Array:
        return ((x - target) ** 4 + (x - target) ** 2).sum() + ((x @ A.T) ** 2).sum() / 20  # type: ignore[no-any-return]

    def slope(x: ex.Array) -> ex.Array:
        return 4 * (x - target) ** 3 + 2 * (x - target) + x @ A.T @ A / 10

    return plain | {
        "traceable": ex.Smooth(quartic, slope, np.ones((2, 4))),
        "value-and-gradient": ex.Smooth(lambda x: (quartic(x), slope(x)), x0=np.ones(4)),
        "value-alone": ex.Smooth(lambda x: np.cosh(x - target[:2] / 4).sum(), x0=[1, -1]),
        "one-variable": bowl(1, 1, 1),
        "tall-bowl": bowl(19, 1, 1e6),
        "wide-bowl": bowl(3, 1e6, 1e6),
        "narrow-bowl": bowl(3, 1e-6, 1e-6),
    }

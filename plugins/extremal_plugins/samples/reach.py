"""Sample linear systems."""

import numpy as np

import extremal as ex

POINTS, MANY = 3, 19
INTEGRATOR, OSCILLATOR, PUSH = [[0, 1], [0, 0]], [[0, 1], [-1, 0]], [0, 1]
UNIT = ex.Box(-1, 1)


def _stiffening(t: float) -> list[list[float]]:
    return [[0, 1], [-1 - t / 2, -0.2]]


def reachable_sets(rng: np.random.Generator) -> dict[str, ex.Reach]:
    """One of each extension."""
    x, y = rng.uniform(-3, 3, (POINTS, 2)), rng.uniform(-3, 3, (POINTS, 3))
    A, B = rng.normal(size=(3, 3)) / 2, rng.normal(size=(3, 2))
    ball, pair = ex.Ball(radius=0.5), [ex.Box(0.5, 1), ex.Ellipsoid(np.diag([1, 0.1]), [-2, 0])]
    thrust, gusts = ex.Ellipsoid(np.diag([1, 0.25])), ex.Box(-0.3, 0.3)
    return {
        "double-integrator": ex.Reach(INTEGRATOR, PUSH, UNIT, ball, x, 1.5),
        "two-thrusters": ex.Reach(A, B, thrust, ex.Ball(1), y, 1),
        "oscillator-tube": ex.Reach(OSCILLATOR, PUSH, gusts, ball, x, 2, tube=True),
        "two-harbours": ex.Reach(INTEGRATOR, PUSH, UNIT, pair, x, 1),
        "stiffening-spring": ex.Reach(_stiffening, PUSH, UNIT, ball, x, 1),
        "gusty-integrator": ex.Reach(
            INTEGRATOR, PUSH, UNIT, ball, x, 1, E=PUSH, disturbances=gusts
        ),
        "late-tube": ex.Reach(
            OSCILLATOR, PUSH, gusts, ex.Box(2, 3), x[:2], 2, tube=True, after=1.5
        ),
        "side-wind": ex.Reach(
            INTEGRATOR, PUSH, ex.Box(-0.5, 2), ball, x[:2], 0.7, E=[0.1, 0.5], disturbances=gusts
        ),
        "falling": ex.Reach(INTEGRATOR, PUSH, UNIT, ex.Box(-1, 0), x[:2], 1, affine=[0.3, -0.8]),
        "least-error": ex.Reach(A, B, thrust, ex.Shifted(ex.Norm(1), 0.5), y[:2], 1),
        "leaky-tanks": ex.Reach(-0.5, 2, ex.Box(0, 1), ex.Box(4, 5), rng.normal(size=(MANY, 1)), 1),
        "in-microns": ex.Reach(
            A / 1e6, B / 1e6, ex.Ball(radius=1e-6), ex.Ball(radius=1e-7), 1e-6 * y[:1], 1e6
        ),
    }


def arrivals(rng: np.random.Generator) -> dict[str, ex.MinimumTime]:
    """The last point of each is out of reach."""
    x = np.vstack([rng.uniform(-1.5, 1.5, (POINTS - 1, 2)), [30, 0]])
    levels = [[x[0, 0]], [4], [-300]]
    return {
        "parking": ex.MinimumTime(INTEGRATOR, PUSH, UNIT, ex.Ball(radius=0.1), x, 6),
        "damping-a-swing": ex.MinimumTime(OSCILLATOR, PUSH, UNIT, ex.Ball(radius=0.2), x, 6),
        "filling-a-tank": ex.MinimumTime(-0.5, 2, ex.Box(0, 0.8), ex.Box(2, 2.5), levels, 9),
        "uphill": ex.MinimumTime(0, 1, UNIT, ex.Box(2, 3), levels, 9, affine=-0.4),
        "fast-and-far": ex.MinimumTime(
            1e6 * np.array(OSCILLATOR), [0, 2e12], UNIT, ex.Ball(radius=2e5), 1e6 * x[1:], 4e-6
        ),
    }


def _switched(t: float) -> list[list[float]]:
    return [[0, 1], [-1, 0]] if t < 1 else [[-0.5, 2], [-1.5, 0]]


def outputs(rng: np.random.Generator) -> dict[str, ex.OutputBounds]:
    """One of each kind of system."""
    A, B, C = rng.normal(size=(3, 3)) / 2, rng.normal(size=(3, 2)), rng.normal(size=(2, 3))
    start, push = ex.Ellipsoid(np.diag([1, 0.1, 0.3]), [1, 0, -2]), ex.Box([-1, 0], [0.5, 2])
    near, chain = ex.Box([0.9, -0.1], [1.1, 0.1]), np.eye(MANY, k=-1) - np.eye(MANY)
    return {
        "shaken-spring": ex.OutputBounds(OSCILLATOR, PUSH, ex.Box(-0.2, 0.4), near, [1, -0.5], 5),
        "steady-wind": ex.OutputBounds(A, B, ex.Ball(2, 0.5), start, C, 2, affine=[1, -2, 0.5]),
        "switched-spring": ex.OutputBounds(_switched, PUSH, UNIT, near, [[0, -1]], 2),
        "sampled": ex.OutputBounds(A, B, push, start, C, 3, affine=[0.1, 0, 1], dt=0.25),
        "cascade": ex.OutputBounds(
            chain, np.eye(MANY)[0], UNIT, ex.Box(0, 0.1), np.eye(MANY)[3], 4
        ),
        "microseconds": ex.OutputBounds(
            1e6 * A, B, push, ex.Ball(1, 1e-6), 1e-3 * C[:1], 2e-6, affine=0.5
        ),
    }

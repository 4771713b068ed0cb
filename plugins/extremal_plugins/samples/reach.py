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
        "fast-and-far": ex.MinimumTime(
            1e6 * np.array(OSCILLATOR), [0, 2e12], UNIT, ex.Ball(radius=2e5), 1e6 * x[1:], 4e-6
        ),
    }

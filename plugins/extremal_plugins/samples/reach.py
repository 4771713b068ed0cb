"""Sample linear systems."""

import numpy as np

import extremal as ex

POINTS = 3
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
    }


def arrivals(rng: np.random.Generator) -> dict[str, ex.MinimumTime]:
    """The last point of each is out of reach."""
    x = np.vstack([rng.uniform(-1.5, 1.5, (POINTS - 1, 2)), [30, 0]])
    return {
        "parking": ex.MinimumTime(INTEGRATOR, PUSH, UNIT, ex.Ball(radius=0.1), x, 6),
        "damping-a-swing": ex.MinimumTime(OSCILLATOR, PUSH, UNIT, ex.Ball(radius=0.2), x, 6),
    }

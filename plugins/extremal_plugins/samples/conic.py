"""Small models and requests for the conformance suite and for studies."""

from typing import Final

import cvxpy as cp
import numpy as np

import extremal as ex
from extremal.lifts import LiftRequest

PLAIN: Final = ("log", "exp-cone", "entropy", "relative-entropy", "lambert-w", "agm")


def models(rng: np.random.Generator) -> dict[str, ex.Conic]:
    """One model for each kind of cone and of integer."""
    p, features = cp.Variable(6, name="p"), rng.standard_normal((2, 6))
    moments = features @ rng.dirichlet(np.full(6, 5.0))
    entropy = cp.Problem(cp.Maximize(cp.sum(cp.entr(p))), [cp.sum(p) == 1, features @ p == moments])

    w, X = cp.Variable(2, name="w"), rng.standard_normal((6, 2))
    logistic = cp.Problem(cp.Minimize(cp.sum(cp.logistic(X @ w)) + cp.norm(w - 1)))

    x, z = cp.Variable(2, name="x"), cp.Variable(name="z")
    budget = [x @ rng.uniform(1, 2, 2) <= 3, cp.PowCone3D(x[0], x[1], z, rng.uniform(0.2, 0.8))]

    side = cp.Variable(3, pos=True, name="side")
    walls = rng.uniform(1, 2) * side[0] * side[1] + side[1] * side[2] + side[0] * side[2]

    units = cp.Variable(3, integer=True, name="units")
    utility = cp.Maximize(rng.uniform(1, 2, 3) @ cp.log1p(units))
    rates = cp.Variable(2, name="rates")
    throughput = cp.Maximize(1e6 * cp.sum(cp.log(rates)))
    runs, V = cp.Variable(4, integer=True, name="runs"), rng.standard_normal((4, 2))
    information = cp.Maximize(cp.lambda_min(V.T @ cp.diag(runs) @ V))
    return {
        "maximum-entropy": ex.Conic(entropy),
        "maximum-entropy-by-cuts": ex.Conic(entropy, cones="linear"),
        "logistic-regression": ex.Conic(logistic),
        "cobb-douglas": ex.Conic(cp.Problem(cp.Maximize(z), budget)),
        "geometric-box": ex.Conic(cp.Problem(cp.Maximize(cp.prod(side)), [walls <= 12])),
        "integer-utility": ex.Conic(cp.Problem(utility, [units >= 0, [2, 3, 4] @ units <= 13.5])),
        "integer-design": ex.Conic(cp.Problem(information, [runs >= 0, cp.sum(runs) <= 3.5])),
        "native-entropy": ex.Conic(entropy, cones="native"),
        "throughput-in-millions": ex.Conic(
            cp.Problem(throughput, [[1, 3] @ rates <= 20]), accuracy=1e-7, cones="linear"
        ),
    }


def requests(rng: np.random.Generator) -> dict[str, LiftRequest]:
    """Each function, on a range of about two decades."""
    low, high = ends = 10 ** rng.uniform(-1.2, -0.8), 10 ** rng.uniform(0.8, 1.2)
    return {
        **{f"lift-{name}": LiftRequest(name, 1e-5, ends) for name in PLAIN},
        "lift-elliptic-integral": LiftRequest("elliptic-integral", 1e-5, ends),
        "lift-exp": LiftRequest("exp", 1e-5, np.log(ends)),
        "lift-cosh": LiftRequest("cosh", 1e-5, np.log(ends)),
        "lift-arccosh": LiftRequest("arccosh", 1e-5, (1 + low, high)),
        "lift-power": LiftRequest("power", 1e-5, ends, p=rng.uniform(1.2, 2.5)),
        "lift-p-norm": LiftRequest("p-norm", 1e-5, p=rng.uniform(1.2, 4), n=3),
        "lift-logm": LiftRequest("logm", 1e-5, ends, n=2),
        "lift-log-linear": LiftRequest("log", 1e-4, ends, cones="linear"),
        "lift-disc": LiftRequest("norm", 1e-4, n=2),
        "lift-norm": LiftRequest("norm", 1e-4, n=5),
    }

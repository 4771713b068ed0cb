"""Three 8-dimensional fronts on a plane: a union, a non-convex speed, and one moving inwards."""

import matplotlib.pyplot as plt
import numpy as np

import extremal as ex
from extremal.plots import level_sets

n = 8
square, origin, apart = ex.HalfSquaredNorm(2), np.zeros(n), np.r_[4, 3, np.zeros(n - 2)]
ellipse = ex.Quadratic(np.diag(np.r_[1 / 81, 1 / 36, np.ones(n - 2) / 400]))
wide, tall = (ex.QuadraticNorm(np.diag(np.r_[a, b, np.ones(n - 2)])) for a, b in [(9, 1), (1, 9)])
tilted = ex.QuadraticNorm(np.eye(n) + 3)
union = ex.Minimum([ex.Shifted(square, apart, -2), ex.Shifted(square, -apart, -2)])
slowest, inwards = ex.Minimum([wide, tall, tilted]), ex.Negated(ex.Norm(2))
disc, oval = ex.Shifted(square, offset=-2), ex.Shifted(ellipse, offset=-0.5)
equations = {
    "two fronts merge": ex.HamiltonJacobi(ex.Norm(1), union, origin, 2.5),
    "the slowest of three speeds": ex.HamiltonJacobi(slowest, disc, origin, 2.5),
    "an ellipse moves inwards": ex.HamiltonJacobi(inwards, oval, origin, 2.5),
}

figure, axes = plt.subplots(1, 3, figsize=(13, 3.7), layout="constrained")
for ax, (title, equation) in zip(axes, equations.items(), strict=True):
    level_sets(equation, levels=8, ax=ax).set_title(title)
figure.savefig("fronts.png", dpi=80)

"""Descent methods, written once against `Oracle`, for every `Differentiable` problem."""

from extremal import Implementation

IMPLEMENTATIONS = tuple(
    Implementation(
        "solver",
        name,
        accepts="extremal:Differentiable",
        target=f"{__name__}.{target}",
        priority=priority,
        summary=summary,
    )
    for name, target, priority, summary in (
        ("newton", "newton:Newton", 60, "Newton's method in a trust region; leaves saddle points"),
        ("quasi-newton", "quasi_newton:QuasiNewton", 55, "BFGS, dense or with limited memory"),
        ("conjugate-gradient", "gradient:ConjugateGradient", 40, "with Newton's step length"),
        ("gradient", "gradient:Gradient", 30, "the projected gradient method, by three step rules"),
        ("gradient-flow", "flow:GradientFlow", 20, "follows the path of steepest descent"),
        ("scipy", "scipy_adapter:Scipy", 10, "any gradient method of scipy.optimize.minimize"),
    )
)

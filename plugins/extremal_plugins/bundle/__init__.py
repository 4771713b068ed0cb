"""Bundle methods: for convex functions, for their master problem, and for importance metrics."""

from extremal import Implementation, Samples


def _solver(name: str, problem: str, target: str, priority: int, summary: str) -> Implementation:
    return Implementation(
        "solver",
        name,
        accepts=f"extremal:{problem}",
        target=f"{__name__}.{target}",
        priority=priority,
        requires=("cvxpy",) if name == "cvxpy" else (),
        summary=summary,
    )


IMPLEMENTATIONS = (
    _solver("bundle", "Nonsmooth", "solvers:ProximalBundle", 100, "proximal, with aggregation"),
    _solver("trust-region", "Nonsmooth", "solvers:TrustRegion", 50, "a bundle within a radius"),
    _solver("active-set", "BundleMaster", "master:ActiveSet", 100, "warm-started, on the dual"),
    _solver("cvxpy", "BundleMaster", "conic:Master", 10, "a cone program"),
    _solver("bundle", "Importance", "importance:Bundle", 100, "proximal, and compiled"),
    _solver("trust-region", "Importance", "importance:TrustRegion", 20, "a bundle around cvxpy"),
    _solver("cvxpy", "Importance", "conic:WholeProgram", 10, "a cone program for each metric"),
)

SAMPLES = (
    Samples(accepts="extremal:Nonsmooth", target=f"{__name__}.samples:functions"),
    Samples(accepts="extremal:BundleMaster", target=f"{__name__}.samples:masters"),
    Samples(accepts="extremal:Importance", target=f"{__name__}.samples:metrics"),
)

"""The oracle and the proxes of a run, on flat vectors, with a step for each entry if need be."""

from collections.abc import Callable

import numpy as np

import extremal as ex
from extremal.kit.composite import Term, Terms

Apply = Callable[[ex.Array, float], ex.Array]

SPREAD = 100.0
"""The ratio of curvatures beyond which entries get steps of their own."""


def gradient_of(terms: Terms, context: ex.Context) -> Callable[[ex.Array], ex.Array]:
    """∇f, from the oracle of the `Smooth` problem that has f alone."""
    f, kind = terms.f, terms.x0.dtype
    if f is None:
        return np.zeros_like
    smooth = ex.Smooth(
        lambda x: f.value(x.view(kind)),
        lambda x: f.gradient(x.view(kind)).view(float),
        terms.x0.view(float),
    )
    oracle = context.oracle(smooth)
    return lambda x: oracle.gradient(x.view(float)).view(kind)


class ScaledProx:
    """The map from z to the minimiser of step·φ(x) + ½Σ metric_i·|x_i − z_i|².

    The metric is the one asked for only if its entries differ widely, and φ is absent, piecewise
    linear in each entry, or a set of linear constraints. Otherwise it is one number.
    """

    def __init__(self, term: Term | None, metric: ex.Array, context: ex.Context) -> None:
        self.metric: ex.Array | float = float(metric.mean()) if len(metric) else 1.0
        self.apply: Apply = lambda z, step: z
        if term is not None:
            part, mean = context.prox(term.function, role=term.name), float(metric.mean())
            self.apply = lambda z, step: term.prox(z, step / mean, part)
        if len(metric) and metric.max() > SPREAD * metric.min():
            own = _in_metric(term, metric, context) if term else self.apply
            if own is not None:
                self.metric, self.apply = metric, own
                context.note("steps", "one for each entry")

    def __call__(self, z: ex.Array, step: float) -> ex.Array:
        return self.apply(z, step)


def _in_metric(term: Term, metric: ex.Array, context: ex.Context) -> Apply | None:
    if (kinks := term.kinks) is not None:
        return lambda z, step: kinks.prox(z, step / metric)
    units, stretched = metric**-0.5, None
    match term.function:
        case ex.Indicator(convex_set=ex.Affine() as C) if C.A.entries is not None:
            stretched = context.projection(ex.Affine(C.A.entries * units, C.b))
        case ex.Indicator(convex_set=ex.Polyhedron() as P) if len(P.b):
            stretched = context.projection(ex.Polyhedron(P.A * units, P.b))
        case ex.Indicator(convex_set=ex.HalfSpace() as H):
            stretched = context.projection(ex.HalfSpace(H.normal * units, H.offset))
    if stretched is None:
        return None
    return lambda z, step: units * stretched((z / units)[None])[0]

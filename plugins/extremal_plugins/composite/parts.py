"""The oracle and the proxes of a run, on flat vectors, with a step for each entry if need be."""

from collections.abc import Callable

import numpy as np

import extremal as ex
from extremal.kit.composite import Term, Terms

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

    The metric is the one asked for only if its entries differ widely and φ is absent or piecewise
    linear in each entry. Otherwise it is one number, and the prox is the context's.
    """

    def __init__(
        self, terms: Terms, term: Term | None, metric: ex.Array, context: ex.Context
    ) -> None:
        self.term, self.kinks = term, None
        self.part = context.prox(term.function, role=term.name) if term else None
        self.metric: ex.Array | float = float(metric.mean()) if len(metric) else 1.0
        if len(metric) and metric.max() > SPREAD * metric.min():
            self.kinks = term.kinks if term else None
            if self.kinks or term is None:
                self.metric = metric
                context.note("steps", "one for each entry")

    def __call__(self, z: ex.Array, step: float) -> ex.Array:
        if self.term is None:
            return z
        if self.kinks is not None:
            return self.kinks.prox(z, step / self.metric)
        return self.term.prox(z, float(step / self.metric), self.part)

"""Proxes that follow from a projection or from another prox, and keep its kernel."""

import attrs
import numpy as np

import extremal as ex
from extremal.kit import Frame, Kernel, dual_exponent, unwrap
from extremal.kit.shortcuts import Framed, Shortcut, keeping_phases


@attrs.frozen
class _AlsoComplex:
    """Kernels hold real vectors, so complex ones go another way."""

    kernel: Kernel
    otherwise: ex.Prox

    @property
    def keeps_input(self) -> bool:
        return isinstance(self.kernel, Shortcut)

    def __call__(self, z: ex.Array, step: ex.Array) -> ex.Array:
        return (self.otherwise if z.dtype.kind == "c" else self.kernel)(z, step)


def _by_moreau(prox: ex.Prox) -> ex.Prox:
    return lambda z, step: step * (z / step - prox(z / step, 1 / step))


def _compose(prox: ex.Prox, base: ex.Function, frame: Frame, conjugated: bool) -> ex.Prox:
    whole = keeping_phases(prox) if base.traits.absolute else prox
    plain = Framed(_by_moreau(whole) if conjugated else whole, frame)
    kernel = Kernel.offered(prox)
    if kernel is None or np.iscomplexobj(frame.center) or np.iscomplexobj(frame.tilt):
        return plain
    kernel = (kernel.conjugated() if conjugated else kernel).framed(frame)
    return _AlsoComplex(kernel, plain) if base.space.complex_ok else kernel


@attrs.frozen
class OfIndicator:
    """The prox of an indicator is the projection, whatever the step."""

    def bind(self, indicator: ex.Indicator, context: ex.Context) -> ex.Prox:
        project = context.projection(indicator.convex_set)
        return Kernel.offered(project) or (lambda z, step: project(z))


@attrs.frozen
class OfSupport:
    """Moreau's identity for the support function of C: prox(z, s) = z − s·proj_C(z/s)."""

    def bind(
        self, function: ex.Support | ex.Norm | ex.QuadraticNorm, context: ex.Context
    ) -> ex.Prox:
        match function:
            case ex.Norm():
                indicator = ex.Indicator(ex.Ball(dual_exponent(function.p)))
            case ex.QuadraticNorm():
                indicator = ex.Indicator(ex.Ellipsoid(function.A))
            case ex.Support():
                indicator = ex.Indicator(function.convex_set)
        return _compose(OfIndicator().bind(indicator, context), indicator, Frame(), True)


@attrs.frozen
class OfComposite:
    """Any nest of `Conjugate`, `Scaled` and `Shifted` costs one call of the innermost prox."""

    def bind(self, function: ex.Function, context: ex.Context) -> ex.Prox:
        base, frame, conjugated = unwrap(function)
        return _compose(context.prox(base), base, frame, conjugated)

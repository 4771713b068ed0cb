"""Proxes that follow from a projection or from another prox, and keep its kernel."""

import attrs

import extremal as ex
from extremal.kit import Frame, Kernel, dual_exponent, unwrap


@attrs.frozen
class _OnMatrices:
    """A prox in a frame, where kernels, which hold real vectors, do not apply."""

    base: ex.Prox
    frame: Frame
    conjugated: bool

    def __call__(self, z: ex.Array, step: ex.Array) -> ex.Array:
        frame = self.frame
        u = (z - step * frame.tilt - frame.center) / frame.width
        step = step * frame.weight / frame.width**2
        if self.conjugated:
            return frame.center + frame.width * step * (u / step - self.base(u / step, 1 / step))
        return frame.center + frame.width * self.base(u, step)


def _compose(prox: ex.Prox, base: ex.Function, frame: Frame, conjugated: bool) -> ex.Prox:
    if base.space.ndim == 2:
        return _OnMatrices(prox, frame, conjugated)
    kernel = Kernel.of(prox, base)
    return (kernel.conjugated() if conjugated else kernel).framed(frame)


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

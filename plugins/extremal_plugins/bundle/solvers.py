"""The bundle methods for `Nonsmooth`. Their master problem has the role "master"."""

from collections.abc import Callable

import attrs
from attrs.validators import optional

import extremal as ex
from extremal.kit import inputs
from extremal_plugins.bundle.descent import Descent
from extremal_plugins.bundle.proximity import Proximity, Radius, Step

MOST_CUTS = 300


def is_share(_: object, option: "attrs.Attribute[float]", value: float) -> None:
    """An attrs validator for a number between 0 and 1."""
    if not inputs.positive(value, option.name) < 1:
        raise ex.InputError(f"{option.name} must be below 1; it is {value:g}")


def _holds_two(_: object, option: "attrs.Attribute[int]", value: int) -> None:
    inputs.integer(value, option.name, low=2)


@attrs.frozen(kw_only=True)
class _Bundle:
    tol: float = attrs.field(default=1e-8, validator=inputs.is_positive)
    """The gap to prove, relative to the size of f."""
    max_iter: int = attrs.field(default=10_000, validator=inputs.is_count)
    max_cuts: int | None = attrs.field(default=None, validator=optional(_holds_two))
    """A full bundle aggregates. By default it holds 2n + 20 cuts in n dimensions, up to 300."""

    def _solve(
        self,
        problem: ex.Nonsmooth,
        context: ex.Context,
        proximity: Callable[[float, float], Proximity],
    ) -> ex.NonsmoothResult:
        max_cuts = self.max_cuts or min(2 * problem.x0.size + 20, MOST_CUTS)
        return Descent(problem, context, proximity, self.tol, max_cuts).run(self.max_iter)


@attrs.frozen(kw_only=True)
class ProximalBundle(_Bundle):
    """Minimises the model plus ‖y − x‖²/(2t), and adapts t by Kiwiel's proximity control."""

    step: float | None = attrs.field(default=None, validator=optional(inputs.is_positive))
    """The first t. By default the first move is as long as x0, or 1 if that is zero."""
    descent: float = attrs.field(default=0.1, validator=is_share)
    """The share of the predicted decrease that makes a step serious."""

    def solve(self, problem: ex.Nonsmooth, context: ex.Context) -> ex.NonsmoothResult:
        def control(length: float, steepness: float) -> Step:
            return Step(float(self.step or length / steepness), self.descent)

        return self._solve(problem, context, control)


@attrs.frozen(kw_only=True)
class TrustRegion(_Bundle):
    """Algorithm 1 of Gaubert, Qu and Sridharan: minimises the model within a radius μ of x."""

    radius: float | None = attrs.field(default=None, validator=optional(inputs.is_positive))
    """The first μ. By default half the length of x0, or ½ if that is zero."""
    descent: float = attrs.field(default=0.5, validator=is_share)
    """The share γ of the predicted decrease that makes a step serious."""
    adapt: bool = attrs.field(default=True, validator=inputs.is_flag)
    """False holds μ fixed, as the paper does."""

    def solve(self, problem: ex.Nonsmooth, context: ex.Context) -> ex.NonsmoothResult:
        def control(length: float, _: float) -> Radius:
            return Radius(float(self.radius or length / 2), self.descent, self.adapt)

        return self._solve(problem, context, control)

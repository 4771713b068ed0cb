"""The prox of any smooth convex function, by Newton's method on x + step·∇f(x) = z."""

import warnings

import attrs
import numpy as np

import extremal as ex
from extremal.kit import norm
from extremal.kit.options import Count, Positive, checked

HALVINGS = 60
SUFFICIENT_DECREASE = 1e-4
ROUNDING_FLOOR = 1e-7
"""The relative residual below which a step that fails is put down to the oracle's own error."""


@attrs.frozen
class _OnRealVectors:
    """A function's own derivatives, for points like this one laid out as real vectors."""

    function: ex.Function
    like: ex.Array

    def shaped(self, x: ex.Array) -> ex.Array:
        return x.view(self.like.dtype).reshape(1, *self.like.shape)

    def flat(self, x: ex.Array) -> ex.Array:
        return np.ascontiguousarray(x, self.like.dtype).ravel().view(float)

    def value(self, x: ex.Array) -> float:
        return float(self.function.value(self.shaped(x))[0])

    def gradient(self, x: ex.Array) -> ex.Array:
        return self.flat(self.function.gradient(self.shaped(x)))

    def hessian_action(self, x: ex.Array, direction: ex.Array) -> ex.Array:
        return self.flat(self.function.hessian_action(self.shaped(x), self.shaped(direction)))


@attrs.frozen(field_transformer=checked)
class Newton:
    """Damped Newton steps, each solved by conjugate gradients on the oracle's Hessian action."""

    tol: Positive = 1e-14
    """The residual to reach, relative to ‖z‖ + ‖x‖."""
    max_iter: Count = 200

    def bind(self, function: ex.Function, context: ex.Context) -> ex.Prox:
        def prox(z: ex.Array, step: ex.Array) -> ex.Array:
            with np.errstate(over="ignore", invalid="ignore"):
                oracle = _OnRealVectors(function, 0 * z[0] + function.gradient(0 * z[:1])[0])
                pairs = zip(map(oracle.flat, z), step.reshape(-1), strict=True)
                return np.concatenate([oracle.shaped(self._solve(oracle, *pair)) for pair in pairs])

        return prox

    def _solve(self, oracle: ex.Oracle, z: ex.Array, step: float) -> ex.Array:
        """The line search is on the residual, which unlike the value is resolved to the end."""
        if not np.isfinite(z).all():
            return z
        x, residual = z, step * oracle.gradient(z)
        # A steep function overflows far out, where Newton's method would also creep.
        at_origin = step * oracle.gradient(np.zeros_like(z)) - z
        if not norm(residual) <= norm(at_origin):
            x, residual = np.zeros_like(z), at_origin
        for _ in range(self.max_iter):
            error = norm(residual)
            if not error > self.tol * (norm(z) + norm(x)):
                break
            direction = _newton_direction(oracle, x, step, residual)
            for length in 0.5 ** np.arange(HALVINGS):
                trial = x + length * direction
                lowered = trial - z + step * oracle.gradient(trial)
                if norm(lowered) < (1 - SUFFICIENT_DECREASE * length) * error:
                    x, residual = trial, lowered
                    break
            else:
                break
        size = norm(z) + norm(x)
        # A stiff equation magnifies the rounding of x; what counts is the error in x itself.
        if not (
            norm(residual) <= max(self.tol, ROUNDING_FLOOR) * size
            or norm(_newton_direction(oracle, x, step, residual)) <= ROUNDING_FLOOR * size
        ):
            message = "the Newton prox did not converge; is the function smooth and convex?"
            warnings.warn(message, ex.ConvergenceWarning, stacklevel=2)
        return x


def _newton_direction(oracle: ex.Oracle, x: ex.Array, step: float, residual: ex.Array) -> ex.Array:
    """Solve (I + step·∇²f(x))·d = −residual by conjugate gradients."""
    size = norm(residual)
    direction, remainder = np.zeros_like(x), -residual / size
    search, squared = remainder, 1.0
    for _ in range(4 * len(x) + 10):
        action = search + step * oracle.hessian_action(x, search)
        curvature = search @ action
        if curvature <= 0:
            raise ex.InputError("the function must be convex; its Hessian has a negative direction")
        direction = direction + squared / curvature * search
        remainder = remainder - squared / curvature * action
        previous, squared = squared, float(remainder @ remainder)
        if not squared > ROUNDING_FLOOR**2:
            break
        search = remainder + squared / previous * search
    return size * direction

"""Exact derivatives by JAX, in double precision whatever JAX's own setting is."""

from collections.abc import Callable
from importlib import import_module

import attrs
import numpy as np

import extremal as ex

jax = import_module("jax")


def _traceable(problem: ex.Smooth) -> Callable[[object], object]:
    """A new function each time, so that JAX does not reuse a trace of data that have changed."""
    function: Callable[..., object] = getattr(problem.value, "function", problem.value)

    def value(x: object) -> object:
        output = function(x)
        return jax.numpy.reshape(output[0] if isinstance(output, tuple | list) else output, ())

    return value


class _Derivatives:
    """Compiled, unless the function branches on the values of x; then traced at every call."""

    def __init__(self, problem: ex.Smooth) -> None:
        self.problem, gradient = problem, jax.grad(_traceable(problem))

        def action(x: ex.Array, direction: ex.Array) -> object:
            return jax.jvp(gradient, (x,), (direction,))[1]

        try:
            with jax.enable_x64(True):
                jax.eval_shape(gradient, problem.x0)
        except (TypeError, IndexError):
            self._gradient, self._action = gradient, action
        else:
            self._gradient, self._action = jax.jit(gradient), jax.jit(action)

    def value(self, x: ex.Array) -> float:
        return self.problem.objective(x)

    def gradient(self, x: ex.Array) -> ex.Array:
        with jax.enable_x64(True):
            return np.array(self._gradient(x), float)

    def hessian_action(self, x: ex.Array, direction: ex.Array) -> ex.Array:
        with jax.enable_x64(True):
            return np.array(self._action(x, direction), float)


@attrs.frozen
class Jax:
    """For a value that is written with `jax.numpy`, or with operators and array methods alone.

    The gradient is by reverse mode, and the Hessian action by forward mode over that.

    >>> problem = ex.Smooth(lambda x: (x**4).sum(), x0=[1.0, 2.0])
    >>> ex.oracle(problem, Jax()).gradient([1, 2])
    array([ 4., 32.])
    """

    def decline(self, problem: ex.Smooth) -> str | None:
        try:
            with jax.enable_x64(True):
                jax.eval_shape(jax.grad(_traceable(problem)), problem.x0)
        except Exception:  # The user's function may fail on a tracer in any way.
            return self._branching(problem)
        return None

    def bind(self, problem: ex.Smooth, context: ex.Context) -> ex.Oracle:
        return _Derivatives(problem)

    def _branching(self, problem: ex.Smooth) -> str | None:
        try:
            with jax.enable_x64(True):
                jax.grad(_traceable(problem))(problem.x0)
        except Exception as error:
            return f"JAX cannot trace the value ({type(error).__name__}); write it with jax.numpy"
        return None

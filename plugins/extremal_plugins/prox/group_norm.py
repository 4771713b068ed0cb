"""The prox of a sum of 2-norms."""

import attrs
import numpy as np

import extremal as ex


@attrs.frozen
class BlockThreshold:
    """Shortens each group by the step, or sets it to zero if it is shorter."""

    def bind(self, function: ex.GroupNorm, context: ex.Context) -> ex.Prox:
        def prox(z: ex.Array, step: ex.Array) -> ex.Array:
            factors = 1 - step / np.maximum(function.lengths(z), step)
            factors[:, -1] = 1.0
            return np.asarray(z * factors.take(function.labels, axis=1))

        return prox

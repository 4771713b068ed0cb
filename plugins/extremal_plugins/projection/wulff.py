"""The projection on a Wulff shape."""

import attrs
import numpy as np

import extremal as ex


@attrs.frozen
class OnWulffShape:
    """The nearest point is the gradient of the support function, at the normal that faces z."""

    def bind(self, shape: ex.WulffShape, context: ex.Context) -> ex.Projection:
        def project(z: ex.Array) -> ex.Array:
            theta, distance = shape.normals(z)
            boundary = 2 * theta @ shape.A - shape.support(theta)[:, None] * theta
            return np.where(distance[:, None] <= 0, z, boundary)

        return project

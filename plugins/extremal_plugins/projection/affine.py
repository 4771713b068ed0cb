"""The projection on Ax = b."""

import attrs

import extremal as ex


@attrs.frozen
class LeastNorm:
    """Subtracts the shortest correction, from a decomposition that the set keeps."""

    def bind(self, affine: ex.Affine, context: ex.Context) -> ex.Projection:
        foot = affine.foot

        def project(z: ex.Array) -> ex.Array:
            x = z - foot
            for _ in range(2):  # The second pass removes the rounding of a distant z.
                x = x - affine.shortest(affine.A(x.T).T)
            return foot + x

        return project

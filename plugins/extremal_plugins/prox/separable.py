"""The prox of a sum over blocks."""

import attrs

import extremal as ex


@attrs.frozen
class Blockwise:
    """Applies the prox of each function to its own block."""

    def bind(self, function: ex.Separable, context: ex.Context) -> ex.Prox:
        parts, blocks = [context.prox(f) for f in function.functions], function.blocks

        def prox(z: ex.Array, step: ex.Array) -> ex.Array:
            return blocks.join(
                part(block, step.reshape(-1, *[1] * (block.ndim - 1)))
                for part, block in zip(parts, blocks.split(z), strict=True)
            )

        return prox

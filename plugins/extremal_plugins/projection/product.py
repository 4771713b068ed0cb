"""The projection on a product of sets."""

import attrs

import extremal as ex


@attrs.frozen
class Blockwise:
    """Projects each block on its own set."""

    def bind(self, product: ex.Product, context: ex.Context) -> ex.Projection:
        parts, blocks = [context.projection(C) for C in product.sets], product.blocks
        return lambda z: blocks.join(
            part(block) for part, block in zip(parts, blocks.split(z), strict=True)
        )

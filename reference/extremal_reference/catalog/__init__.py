"""The records of the reference, a module for each family. They import none of its code."""

import extremal as ex


def twin(kind: str, accepts: str, target: str, summary: str) -> ex.Implementation:
    """The record of a reference, for a class of `extremal` and a "module:class" of this package."""
    return ex.Implementation(
        kind,
        "reference",
        accepts=f"extremal:{accepts}",
        target=f"extremal_reference.{target}",
        priority=-100,
        summary=summary,
    )

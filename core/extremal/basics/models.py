"""State-space models of other libraries, read without depending on those."""

import numpy as np

from extremal.basics import inputs
from extremal.errors import InputError


def dynamics(model: object) -> tuple[object, object]:
    """A and B of ẋ = Ax + Bu. Those of a descriptor model, Eẋ = Ax + Bu, are divided by its E."""
    if not (hasattr(model, "A") and hasattr(model, "B")):
        raise InputError(
            f"A must be a matrix or a state-space model; it is a {type(model).__name__}"
        )
    given = getattr(model, "E", None)
    if given is None or not inputs.dense(given).size:
        return model.A, model.B
    E, A = inputs.square(given, "the model's E"), inputs.square(model.A, "A")
    inputs.shaped_as(E, A.shape, "the model's E")
    rows = np.abs(E).max(axis=1, keepdims=True)
    if not rows.all() or np.linalg.cond(E / rows / (np.abs(E / rows).max(axis=0) + 1e-300)) > 1e12:
        raise InputError("the model's E must be invertible; eliminate its algebraic states first")
    return np.linalg.solve(E, A), np.linalg.solve(E, inputs.per_state(model.B, "B", len(A), 0))


def sampling(model: object) -> object:
    """The model's `dt`. One of SciPy's that is discrete, but names no period, has True."""
    dt = getattr(model, "dt", None)
    return True if dt is None and any(c.__name__ == "dlti" for c in type(model).__mro__) else dt

"""Operators and states as users give them: lists, NumPy, SciPy sparse or QuTiP objects."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from extremal.basics import inputs
from extremal.errors import InputError

Complex: TypeAlias = NDArray[np.complex128]

TYPED = 1e-3
"""How far a norm may be from 1 through the rounding of three typed digits, as in 0.707."""


def dense(value: object, name: str) -> Complex:
    """A complex array from any nesting of numbers, arrays, sparse matrices and QuTiP objects."""
    return np.asarray(inputs.operators(value, name, complex_ok=True), complex)


def frozen(values: ArrayLike) -> Complex:
    """A read-only complex copy."""
    copy = np.array(values, complex, order="C")
    copy.flags.writeable = False
    return copy


def adjoint(matrices: Complex) -> Complex:
    """The conjugate transpose of each matrix in a stack."""
    return matrices.conj().swapaxes(-1, -2)


def stack(value: object, name: str, depth: int, levels: int | None = None) -> Complex:
    """Square matrices in at most `depth` nested lists."""
    matrices = dense(value, name)
    shape = matrices.shape
    if not 2 <= len(shape) <= 2 + depth or shape[-1] != shape[-2] or not matrices.size:
        raise InputError(f"{name} must be a square matrix or a list of them; it has shape {shape}")
    if levels not in (None, shape[-1]):
        raise InputError(f"{name} must act on the drift's {levels} levels; it has shape {shape}")
    return matrices


def hermitian(matrices: Complex, name: str) -> Complex:
    """The same stack, with asymmetry from rounding averaged away."""
    for index in np.ndindex(matrices.shape[:-2]):
        label = name + "".join(f"[{i}]" for i in index)
        matrices[index] = inputs.symmetric(matrices[index], label, complex_ok=True)
    return matrices


def hamiltonians(drift: object, controls: object) -> tuple[Complex, Complex]:
    """The drifts (members, n, n) and the controls (members, m, n, n) of an ensemble."""
    if isinstance(drift, int | float) and drift == 0:
        controls = stack(controls, "controls", 2)
        drift = np.zeros(controls.shape[-2:])
    drifts = hermitian(stack(drift, "drift", 1), "drift")
    n = drifts.shape[-1]
    driven = hermitian(stack(controls, "controls", 2, n), "controls")
    drifts = drifts.reshape(-1, n, n)
    driven = driven.reshape((1,) * (4 - driven.ndim) + driven.shape)
    members = max(len(drifts), len(driven))
    if {len(drifts), len(driven)} - {1, members}:
        raise InputError(
            f"drift lists {len(drifts)} members of an ensemble, and controls lists {len(driven)}"
        )
    return (
        frozen(np.broadcast_to(drifts, (members, n, n))),
        frozen(np.broadcast_to(driven, (members, *driven.shape[1:]))),
    )


def state(value: object, name: str, levels: int) -> Complex:
    """A unit vector, or a density matrix if the state is mixed."""
    given = dense(value, name)
    if given.shape != (levels, levels) or levels == 1:
        return ket(given, name, levels)
    weights, vectors = np.linalg.eigh(hermitian(given, name))
    if abs(weights.sum() - 1) > TYPED * levels / 2:
        raise InputError(f"{name} must be normalised; its trace is {weights.sum():.6g}")
    if weights[0] < -TYPED:
        raise InputError(f"{name} must be a density matrix; it has the eigenvalue {weights[0]:.3g}")
    if weights[-2] <= inputs.SYMMETRY:
        return frozen(vectors[:, -1])
    weights = np.maximum(weights, 0)
    return frozen(vectors * (weights / weights.sum()) @ adjoint(vectors))


def ket(given: Complex, name: str, levels: int) -> Complex:
    """A unit vector, from a row or a column that has norm 1 up to typed digits."""
    vector = inputs.shaped(given, name, (levels,), complex_ok=True)
    with np.errstate(over="ignore"):
        length = float(np.linalg.norm(vector))
    if abs(length - 1) > TYPED:
        raise InputError(f"{name} must be normalised; its norm is {length:.6g}")
    return frozen(vector / length)


def isometry(columns: Complex, name: str, rule: str) -> Complex:
    """The nearest matrix with orthonormal columns, which must be within typed digits."""
    left, lengths, right = np.linalg.svd(columns, full_matrices=False)
    worst = lengths[np.abs(lengths - 1).argmax()]
    if abs(worst - 1) > 2 * TYPED or columns.shape[0] < columns.shape[1]:
        raise InputError(f"{name} must be {rule}; it has the singular value {worst:.6g}")
    exact = np.array_equal(adjoint(columns) @ columns, np.eye(columns.shape[1]))
    return frozen(columns if exact else left @ right)


def kets(given: Complex, name: str, levels: int) -> Complex:
    """Unit vectors as columns, from a list of them or from the numbers of levels."""
    is_line = given.ndim == 2 and 1 in given.shape and given.size < levels  # as a file holds it
    if given.ndim > 1 and given.size and not (is_line and _are_levels(given.ravel(), levels)):
        rows = given.reshape(1, -1) if given.shape == (levels, 1) else given
        return np.transpose([ket(row, f"{name}[{i}]", levels) for i, row in enumerate(rows)])
    chosen = given.ravel()
    if not _are_levels(chosen, levels):
        raise InputError(
            f"{name} must list states, or different levels from 0 to {levels - 1}; "
            f"it is {np.real_if_close(chosen).tolist()!r:.60}"
        )
    return np.eye(levels, dtype=complex)[:, chosen.real.astype(int)]


def _are_levels(chosen: Complex, levels: int) -> bool:
    return 0 < len(chosen) == len(set(chosen)) and bool(np.isin(chosen, range(levels)).all())


def penalty(value: object, levels: int) -> Complex:
    """The operator Σ|λ⟩⟨λ| of the forbidden states, or the sum of the operators that are given."""
    given = dense([] if value is None else value, "forbidden")
    if not given.size:
        return np.zeros((levels, levels), complex)
    if given.shape[1:] == (levels, levels):
        given = given.sum(axis=0)
    if given.shape == (levels, levels):
        spectrum = np.linalg.eigvalsh(hermitian(given, "forbidden"))
        if spectrum[0] < -inputs.SYMMETRY * spectrum[-1]:
            raise InputError(
                "forbidden must be positive semidefinite; "
                f"its smallest eigenvalue is {spectrum[0]:.3g}"
            )
        return given
    columns = kets(given[None] if given.shape == (levels,) else given, "forbidden", levels)
    return columns @ adjoint(columns)

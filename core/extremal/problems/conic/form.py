"""From the data that cvxpy lays out for Clarabel to a cone program with fewer kinds of cones."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from extremal.errors import InputError
from extremal.lifts.cones import Cone, Indices, Sparse
from extremal.lifts.program import ConeProgram


def _flat(index: Sequence[object]) -> Indices:
    return np.array(index, dtype=np.intp).ravel()


def _cones(dims: Any) -> Iterator[Cone]:
    """All but the power cones, which come last."""
    if dims.zero:
        yield Cone("zero", 1, int(dims.zero))
    if dims.nonneg:
        yield Cone("nonnegative", 1, int(dims.nonneg))
    for size, run in groupby(map(int, dims.soc)):
        yield Cone("second-order" if size > 1 else "nonnegative", size, len(list(run)))
    for n, run in groupby(map(int, dims.psd)):
        yield Cone("semidefinite", n * (n + 1) // 2, len(list(run)))
    if dims.exp:
        yield Cone("exponential", 3, int(dims.exp))


def _finite(program: ConeProgram) -> ConeProgram:
    """An inequality with an infinite side becomes 1 ≥ 0 or −1 ≥ 0."""
    b, kept = program.b.copy(), np.ones(len(program.b))
    for cone, (part, keep) in program.blocks(b, kept):
        if cone.kind == "nonnegative":
            keep[:], part[:] = ~np.isinf(part), np.where(np.isinf(part), np.sign(part), part)
    if not all(np.isfinite(part).all() for part in (b, program.c, program.A.data, program.offset)):
        raise InputError("problem must have finite data; it holds NaN or infinity")
    return attrs.evolve(program, A=sparse.csr_array(sparse.diags_array(kept) @ program.A), b=b)


def _mapped(
    program: ConeProgram, rows: Sparse, cones: Sequence[Cone]
) -> tuple[ConeProgram, Sparse]:
    """With the rows `rows`·(Ax + b, u) for new variables u, and the map of multipliers back."""
    m = len(program.b)
    A = sparse.csr_array(sparse.hstack([rows[:, :m] @ program.A, rows[:, m:]]))
    c, b = np.append(program.c, np.zeros(rows.shape[1] - m)), np.asarray(rows[:, :m] @ program.b)
    return attrs.evolve(program, c=c, A=A, b=b, cones=tuple(cones)), rows[:, :m].T.tocsr()


def _rotated(program: ConeProgram) -> tuple[ConeProgram, Sparse]:
    """cvxpy writes x² ≤ t as a cone with t + 1 and t − 1, in which a large t drowns the 1."""
    cones = [
        attrs.evolve(cone, kind="rotated") if cone.kind == "second-order" else cone
        for cone in program.cones
    ]
    return _mapped(program, program.turn("second-order"), cones)


def _without_powers(program: ConeProgram, powers: Sequence[float]) -> tuple[ConeProgram, Sparse]:
    """The last rows hold (x, y, z) with |z| ≤ xᵅy¹⁻ᵅ, for each α of `powers`.

    That is so if some r ≥ |z| has u ≤ r·log(x/r) and v ≤ r·log(y/r) with αu + (1 − α)v = 0.
    """
    m, count, alpha = len(program.b), len(powers), np.array(powers, dtype=float)
    each, first = sparse.eye_array(m + 2 * count, format="csr"), m - 3 * count
    if not count:
        return program, each
    x, y, z = (each[first + k : m : 3] for k in range(3))
    r, w = each[m : m + count], each[m + count :]
    u, v = sparse.diags_array(1 - alpha) @ w, sparse.diags_array(-alpha) @ w
    by_cone = np.arange(6 * count).reshape(6, count).T.ravel()
    pairs = sparse.csr_array(sparse.vstack([u, r, x, v, r, y]))[by_cone]
    rows = sparse.csr_array(sparse.vstack([each[:first], pairs, r - z, r + z]))
    more = Cone("exponential", 3, 2 * count), Cone("nonnegative", 1, 2 * count)
    return _mapped(program, rows, program.cones + more)


def standard_form(data: Mapping[str, Any], offset: float) -> tuple[ConeProgram, Sparse]:
    """The program of cvxpy's data for Clarabel, and the map of multipliers back to its rows."""
    x, booleans = data["param_prob"].x, _flat(data["param_prob"].x.boolean_idx)
    program = ConeProgram(
        np.array(data["c"], dtype=float),
        offset,
        sparse.csr_array(-data["A"]),
        np.array(data["b"], dtype=float),
        tuple(_cones(data["dims"])),
        np.union1d(_flat(x.integer_idx), booleans),
    )
    program, turned = _rotated(_finite(program))
    program, back = _without_powers(program, data["dims"].p3d)
    program = program.within(booleans, np.zeros(len(booleans)), np.ones(len(booleans)))
    program.A.sum_duplicates()
    program.A.eliminate_zeros()
    bounds = sparse.eye_array(back.shape[1], len(program.b))
    return program, sparse.csr_array(turned @ back @ bounds)

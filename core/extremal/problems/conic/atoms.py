"""The atoms that cvxpy approximates, and what stands in for them here.

cvxpy rounds the exponents of `power` and `pnorm`, and the weights of `geo_mean`, to fractions. It
replaces the logarithm in quantum entropies by a quadrature of low order.
"""

from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np

from extremal.errors import InputError
from extremal.protocols import Array

Node: TypeAlias = Any
"""An expression, a constraint or an objective of cvxpy, which has no types for its trees."""

QUADRATURE = 6, 4
"""The nodes and the square roots for `quantum_rel_entr`, which has no exact cone form."""
ROUNDED = ("PowerApprox", "PnormApprox", "GeoMeanApprox")


def unrounded(node: Node, args: list[Node]) -> Node | None:
    """The atom on these arguments with its numbers as they were written, if cvxpy changed them."""
    name = type(node).__name__
    if name not in ROUNDED or not node.approx_error > 1e-15:
        return None
    exact = type(node).__base__
    assert exact is not None
    if name == "PowerApprox":
        return exact(*args, float(node.p.value))
    if name == "PnormApprox":
        return exact(*args, *node.get_data())
    weights = np.zeros(len(node._keep))
    weights[node._keep] = node.p
    return exact(*args, weights, node.max_denom, node.axis, node.keepdims)


def as_written(problem: cp.Problem) -> cp.Problem:
    """The same model without those approximations. Its constraints keep their ids."""
    known: dict[int, Node] = {}

    def rewritten(node: Node) -> Node:
        if id(node) not in known:
            args = node.args if not _inner(node) else []
            new = [rewritten(each) for each in args]
            if any(rewritten(each) is not each for each in _inner(node)):
                raise InputError(
                    f"problem: cvxpy would approximate an atom inside {type(node).__name__}; "
                    "pass approx=False to its powers, norms and geometric means"
                )
            same = all(a is b for a, b in zip(args, new, strict=True))
            twin = _twin(node, new)
            known[id(node)] = twin if twin is not None else node if same else node.copy(new)
        return known[id(node)]

    return cp.Problem(rewritten(problem.objective), list(map(rewritten, problem.constraints)))


def _twin(node: Node, args: list[Node]) -> Node | None:
    name = type(node).__name__
    if name == "quantum_rel_entr":
        finer = tuple(map(max, node.quad_approx, QUADRATURE))
        return None if finer == tuple(node.quad_approx) else type(node)(*args, finer)
    if name == "von_neumann_entr" and node.quad_approx:
        return type(node)(*args)
    if name == "RelEntrConeQuad":
        return cp.ExpCone(-args[2], args[0], args[1])
    return unrounded(node, args)


def _inner(node: Node) -> list[Node]:
    """The parts of a model that an atom holds within itself, which cannot be exchanged."""
    name = type(node).__name__
    if name == "PartialProblem":
        return [node.args[0].objective, *node.args[0].constraints]
    if name == "SuppFuncAtom":
        return [*node._parent.constraints, *node.args]
    return [node.f, *node.args] if name == "perspective" else node.args * (name == "indicator")


def spectra(X: Array, Y: Array) -> tuple[Array, Array, Array]:
    """The eigenvalues x_i as a column and y_j as a row, and the weights x_i·|⟨u_i, v_j⟩|²."""
    (x, U), (y, V) = (np.linalg.eigh((M + M.conj().T) / 2) for M in (X, Y))
    x, y = np.maximum(x, 0.0)[:, None], np.maximum(y, 0.0)[None]
    return x, y, x * np.abs(U.conj().T @ V) ** 2


def relative_entropy(X: Array, Y: Array, edge: float) -> tuple[float, float]:
    """tr X(log X − log Y), and the error of `QUADRATURE` in it. Zero in Y counts as `edge`."""
    x, y, weights = spectra(X, Y)
    logs = np.log(np.maximum(y, edge * (x.max() or 1.0))) - np.log(np.where(x > 0, x, 1.0))
    nodes, shares = np.polynomial.legendre.leggauss(QUADRATURE[0])
    root = np.expm1(logs / 2 ** QUADRATURE[1])[..., None]
    rule = 2 ** QUADRATURE[1] * (root / (1 + root * (nodes + 1) / 2)) @ shares / 2
    return -float(np.sum(weights * logs)), float(np.sum(weights * np.abs(rule - logs)))

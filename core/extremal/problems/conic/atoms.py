"""The atoms that cvxpy approximates, and what stands in for them here.

cvxpy rounds the exponents of `power` and `pnorm`, and the weights of `geo_mean`, to fractions. It
replaces the logarithm in quantum entropies by a quadrature of low order, and drops the small
eigenvalues of a quadratic form. Its `loggamma` and `log_normcdf` are rough fits by other atoms.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
from cvxpy.atoms.quad_form import decomp_quad
from scipy import special

from extremal.basics.inputs import dense
from extremal.errors import InputError
from extremal.numerics.linalg import EPSILON
from extremal.protocols import Array

Node: TypeAlias = Any
"""An expression, a constraint or an objective of cvxpy, which has no types for its trees."""

QUADRATURE = 6, 4
"""The nodes and the square roots for `quantum_rel_entr`, which has no exact cone form."""
LARGEST_FORM = 4000
"""The order up to which the factors of a quadratic form are checked."""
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
    if name == "QuadForm" and args[1].is_constant():
        return _squares(args[0], args[1].value)
    if name == "RelEntrConeQuad":
        return cp.ExpCone(-args[2], args[0], args[1])
    return unrounded(node, args)


def _squares(x: Node, P: Array) -> Node | None:
    """xᵀPx as a sum of squares, if cvxpy's own would lose a part of it in some units of x."""
    if max(P.shape) > LARGEST_FORM:
        return None
    P = dense(P)
    sign, roots = np.sign(np.trace(P).real), np.sqrt(np.abs(np.diag(P)))
    units = np.where(roots > 0, roots, 1.0)
    scale, *factors = decomp_quad(P)
    M = np.hstack([each for each in factors if each.size] or [0 * P])
    if (np.abs(sign * scale * M @ M.conj().T - P) <= 1e-13 * units * units[:, None]).all():
        return None
    values, vectors = np.linalg.eigh(sign * P / units / units[:, None])
    kept = values > 4 * len(P) * EPSILON
    root = (vectors[:, kept] * np.sqrt(values[kept])).conj().T * roots
    squares = cp.sum_squares(root @ cp.vec(x, order="F"))
    return squares if sign > 0 else -squares


def fitted(node: Node) -> tuple[Node, Callable[[Node], Node], Callable[[Array], Array]] | None:
    """If this has the build of one of cvxpy's fits: its argument, that fit, and the function."""
    if isinstance(node, cp.maximum) and len(node.args) == 10:
        path, functions = (8, 1, 0, 0), (cp.loggamma, special.gammaln)
    elif isinstance(node, cp.reshape):
        path, functions = (0, 0, 0, 0, 0, 1, 1, 0, 1, 0), (cp.log_normcdf, special.log_ndtr)
    else:
        return None
    for branch in path:
        if branch >= len(node.args):
            return None
        node = node.args[branch]
    return node, *functions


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

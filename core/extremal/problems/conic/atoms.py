"""The atoms that cvxpy approximates, and what stands in for them here.

cvxpy rounds the exponents of `power` and `pnorm`, and the weights of `geo_mean`, to fractions. It
replaces the logarithm in quantum entropies by a fixed quadrature, and drops the small eigenvalues
of a quadratic form. Its `loggamma` and `log_normcdf` are rough fits by other atoms.
"""

from collections.abc import Callable, Sequence

import cvxpy as cp
import numpy as np
from cvxpy.atoms.quad_form import decomp_quad
from scipy import special

from extremal.basics.inputs import dense
from extremal.errors import InputError
from extremal.numerics.linalg import EPSILON
from extremal.problems.conic import entropies
from extremal.problems.conic.entropies import Node
from extremal.problems.conic.logarithm import Approximant
from extremal.protocols import Array

LARGEST_FORM = 4000
"""The order up to which the factors of a quadratic form are checked."""
ROUNDED = ("PowerApprox", "PnormApprox", "GeoMeanApprox")
SPELLINGS = dict(
    zip((*ROUNDED, "QuadForm"), ("power", "pnorm", "geo_mean", "quad_form"), strict=True)
)
HERMITIAN = {
    "lambda_max": (0,),
    "lambda_sum_largest": (0,),
    "MatrixFrac": (1,),
    "OpRelEntrConeQuad": (0, 1, 2),
}
"""The arguments that get equations to make them Hermitian, unless they are known to be."""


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


def as_written(problem: cp.Problem, fits: Sequence[Approximant]) -> tuple[cp.Problem, list[Node]]:
    """The same model without those approximations, and its entropies. Constraints keep their ids.

    The entropies are lifted with `fits`, in their order, or with a first guess if there are none.
    """
    known: dict[int, Node] = {}
    lifted: list[Node] = []
    blocks: list[cp.Constraint] = []

    def rewritten(node: Node) -> Node:
        if id(node) not in known:
            args = node.args if not _inner(node) else []
            new = [rewritten(each) for each in args]
            for k in HERMITIAN.get(type(node).__name__, ()):
                new[k] = entropies.symmetrized(new[k])
            if type(node).__name__ == "Equality" and entropies.are_twins(*new):
                new[1] = new[0]  # Scaling would make real constraints of the rounding.
            for part in _inner(node):
                _refuse_approximations(part, type(node).__name__)
            if entropies.is_entropy(node):
                fit = fits[len(lifted)] if fits else entropies.FIRST
                twin, more = entropies.lifted(node, new, fit)
                lifted.append(node)
                blocks.extend(more)
            else:
                twin = _twin(node, new)
            same = all(a is b for a, b in zip(args, new, strict=True))
            known[id(node)] = twin if twin is not None else node if same else node.copy(new)
        return known[id(node)]

    objective, constraints = rewritten(problem.objective), list(map(rewritten, problem.constraints))
    return cp.Problem(objective, constraints + blocks), lifted


def _refuse_approximations(node: Node, holder: str) -> None:
    """Within an atom that holds a model of its own, nothing can be exchanged."""
    name = type(node).__name__
    exact = name == "von_neumann_entr" and not node.quad_approx
    if (entropies.is_entropy(node) and not exact) or _twin(node, node.args) is not None:
        advice = "pass approx=False to it" if name in ROUNDED else f"move it out of {holder}"
        raise InputError(
            f"problem: {SPELLINGS.get(name, name)} cannot be made exact inside {holder}; {advice}"
        )
    for part in _inner(node) or node.args:
        _refuse_approximations(part, holder)


def _twin(node: Node, args: list[Node]) -> Node | None:
    name = type(node).__name__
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
    path: tuple[int, ...]
    functions: tuple[Callable[[Node], Node], Callable[[Array], Array]]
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

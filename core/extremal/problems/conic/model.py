"""From a cvxpy problem to a cone program, and back to its variables."""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import SimpleNamespace

import attrs
import cvxpy as cp
import numpy as np
from cvxpy.lin_ops import lin_utils
from cvxpy.reductions import Solution
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC, SOLVER_MAP_QP

from extremal.basics.inputs import dense
from extremal.basics.quiet import silenced
from extremal.errors import InputError, describe, unknown
from extremal.problems.conic.atoms import as_written
from extremal.problems.conic.form import standard_form
from extremal.problems.conic.logarithm import Approximant
from extremal.protocols import Array

_LOCK = threading.RLock()

STAMP = 2.0**-30
"""A step between test values that is exact, and small enough to take exponentials of."""


@contextmanager
def exclusively() -> Iterator[None]:
    """cvxpy keeps global state, so one thread uses it at a time. Its advice does not apply here."""
    with _LOCK, silenced(), np.errstate(all="ignore"):
        yield


class _Capture(CLARABEL):
    """A solver that takes integers too, and never runs: cvxpy lays out the data for it."""

    MIP_CAPABLE = True
    SUPPORTED_CONSTRAINTS = MI_SUPPORTED_CONSTRAINTS = [  # noqa: RUF012
        cone for cone in CLARABEL.SUPPORTED_CONSTRAINTS if cone is not cp.PowConeND
    ]

    def name(self) -> str:
        # In lower case it is not one of cvxpy's own, and yet nested models find Clarabel by it.
        return "clarabel"

    def import_solver(self) -> None:
        pass

    def supports_quad_obj(self) -> bool:
        return False


def is_geometric(problem: cp.Problem) -> bool:
    """Whether it is convex only in the logarithms of its variables. Raises if it is neither."""
    with exclusively():
        if problem.is_dcp() or problem.is_dgp():
            return not problem.is_dcp()
        parts = [("the objective", problem.objective)]
        parts += [(f"constraint {k}", each) for k, each in enumerate(problem.constraints)]
        name, part = next((name, part) for name, part in parts if not part.is_dcp())
        raise InputError(
            "problem must be convex by cvxpy's rules (DCP), or a geometric program (DGP); "
            f"{name} is not convex: {part!s:.120}"
        )


def abilities(solver: str, integers: bool) -> set[str]:
    """The curved cones that an installed solver takes. It must take integers, if there are such."""
    if solver not in (installed := cp.installed_solvers()):
        raise unknown("solver", solver, installed)
    interface = SOLVER_MAP_CONIC.get(solver) or SOLVER_MAP_QP.get(solver)
    if interface is None or (integers and not interface.MIP_CAPABLE):
        raise InputError(f"solver {solver!r} takes no {'integers' if integers else 'cones'}")
    taken = getattr(interface, "SUPPORTED_CONSTRAINTS", ())
    kinds = {"SOC": "second-order", "PSD": "semidefinite", "SvecPSD": "semidefinite"}
    kinds["ExpCone"] = "exponential"
    return {kinds[cone.__name__] for cone in taken if cone.__name__ in kinds}


def settings(problem: cp.Problem) -> list[bytes]:
    """The values of the parameters."""
    found = []
    with exclusively():
        for parameter in problem.parameters():
            if parameter.value is None:
                raise InputError(f"problem: the parameter {parameter.name()} has no value")
            found.append(dense(parameter.value).tobytes())
    return found


class Model:
    """The cone program of a cvxpy problem at the present values of its parameters.

    Its quantum entropies are relaxed, by the approximants `fits` of the logarithm.
    """

    def __init__(self, problem: cp.Problem, fits: Sequence[Approximant] = ()) -> None:
        self.fits = tuple(fits)
        self.settings, self.geometric = settings(problem), is_geometric(problem)
        self.variables: list[cp.Variable] = problem.variables()
        self.sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
        if not any(variable.size for variable in self.variables):
            raise InputError("problem must have a variable")
        # cvxpy forgets that a variable of a geometric program is whole. A plain twin of the whole
        # entries shows which columns they get.
        whole = [v[np.nonzero(m)] if v.ndim else v for v, m in self._whole() if self.geometric]
        twins = [cp.Variable(entries.shape, pos=True) for entries in whole]
        links = [twin == entries for twin, entries in zip(twins, whole, strict=True)]
        links += [twin >= 1 for twin in twins]
        with exclusively():
            try:
                exact, self.entropies = as_written(problem, fits)
                data, self._chain, self._inverse = cp.Problem(
                    exact.objective, [*exact.constraints, *links]
                ).get_problem_data(_Capture(), gp=self.geometric, ignore_dpp=True, solver_opts={})
            except InputError:
                raise
            except (cp.SolverError, ValueError, NotImplementedError) as error:
                raise InputError(f"problem has no cone form: {describe(error)}") from error
            self._newest = lin_utils.get_id()
        self._columns = len(data["c"])
        program, self._back = standard_form(data, float(self._inverse[-1]["offset"]))
        stamps = self._solution(STAMP * np.arange(self._columns, dtype=float), None).primal_vars
        found = [np.log(np.ravel(stamps[twin.id])) / STAMP for twin in twins]
        logarithms = np.rint(np.concatenate([[], *found])).astype(np.intp)
        self.program = attrs.evolve(program, logarithms=logarithms)

    def _whole(self) -> Iterator[tuple[cp.Variable, Array]]:
        for variable in self.variables:
            if (mask := marked(variable, "integer") + marked(variable, "boolean")).any():
                yield variable, mask

    def __setstate__(self, state: dict[str, object]) -> None:
        """Identifiers from another process must not be given out again in this one."""
        vars(self).update(state)
        with _LOCK:
            lin_utils.ID_COUNTER.count = max(lin_utils.ID_COUNTER.count, self._newest + 1)

    def _solution(self, x: Array, y: Array | None) -> Solution:
        found = SimpleNamespace(
            status="Solved",
            x=x[: self._columns].copy(),
            z=None if y is None else self._back @ y,
            obj_val=0.0,
            solve_time=0.0,
            iterations=0,
        )
        with exclusively():
            solution: Solution = self._chain.invert(found, self._inverse)
        return solution

    def values(self, x: Array) -> list[Array]:
        """The variables at a point of the program."""
        found, values = self._solution(x, None).primal_vars, []
        for v in self.variables:
            value = np.array(dense(found.get(v.id, np.zeros(v.shape)))).reshape(v.shape)
            if self.geometric:  # The exponential of a logarithm is whole only to rounding.
                whole = np.rint(value)
                near = np.isclose(value, whole, rtol=1e-12, atol=0)
                value = np.where(near & (marked(v, "integer") > 0), whole, value)
            values.append(value)
        return values

    def moves_entropies(self, start: Array, directions: Array) -> bool:
        """Whether a direction changes the matrices of an entropy, where the program is too wide."""
        held = {v.id for node in self.entropies for v in node.variables()}
        before = self.values(start)
        return any(
            v.id in held and not np.array_equal(a, b)
            for d in (directions if held else ())
            for v, a, b in zip(self.variables, before, self.values(start + d), strict=True)
        )

    def multipliers(self, x: Array, y: Array) -> dict[int, object]:
        """The dual values of the constraints, by their identifiers."""
        return dict(self._solution(x, y).dual_vars)

    def level(self, value: float) -> float:
        """An objective value as the program counts it."""
        with np.errstate(all="ignore"):
            return self.sign * float(np.log(value) if self.geometric else value)

    def value(self, level: float) -> float:
        """The inverse of `level`."""
        with np.errstate(all="ignore"):
            return float(np.exp(self.sign * level) if self.geometric else self.sign * level)

    def digest(self, *more: object) -> str:
        """A hash of the program, of the variables' shapes, and of `more`."""
        p, shapes = self.program, [variable.shape for variable in self.variables]
        about = (p.cones, p.offset + 0.0, shapes, self.sign, self.geometric, more)
        digest = hashlib.sha256(repr(about).encode())
        for part in (p.c, p.b, p.A.data, p.A.indices, p.A.indptr, p.integers, p.logarithms):
            digest.update(b"%d:" % len(part) + (part + 0.0).astype("<f8").tobytes())
        return digest.hexdigest()


def marked(variable: cp.Variable, attribute: str) -> Array:
    """1 at the entries of a variable that are "integer" or "boolean", and 0 elsewhere."""
    mask, index = np.zeros(variable.shape or 1), getattr(variable, f"{attribute}_idx")
    if variable.attributes[attribute] is True:
        mask[...] = 1
    elif len(index):
        mask[tuple(index)] = 1
    return mask.reshape(variable.shape)

"""Lets a solver for convex H and J take a minimum of either, one branch at a time."""

from collections.abc import Callable
from typing import TypeAlias

import extremal as ex

Job: TypeAlias = Callable[[ex.Context], ex.HamiltonJacobiResult]
Prepare: TypeAlias = Callable[[ex.HamiltonJacobi, ex.Function, ex.Function], Job]


def decline_inward(problem: ex.HamiltonJacobi) -> str | None:
    """A `Negated` Hamiltonian is for the stretch operators; as one branch, it is passed on."""
    return "the Hamiltonian must be convex" if isinstance(problem.hamiltonian, ex.Negated) else None


def solve_branches(
    problem: ex.HamiltonJacobi, context: ex.Context, prepare: Prepare, tol: float
) -> ex.HamiltonJacobiResult:
    """Prepare every branch first, so that a bad choice of parts fails before any work is done."""

    def job(branch: ex.HamiltonJacobi) -> Job:
        H, J = branch.hamiltonian, branch.initial
        if isinstance(H, ex.Function) and isinstance(J, ex.Function):
            return prepare(branch, H, J)
        solve = context.solver(branch, role="inward", tol=tol)
        return lambda _: solve(branch)

    jobs = [job(branch) for branch in problem.branches()]
    context.check_choices()
    shares = (context.share(k / len(jobs), (k + 1) / len(jobs)) for k in range(len(jobs)))
    return problem.combine([job(share) for job, share in zip(jobs, shares, strict=True)])

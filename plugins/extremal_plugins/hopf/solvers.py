"""The splitting solvers for `HamiltonJacobi`."""

from functools import partial

import attrs

import extremal as ex
from extremal.kit.options import Count, Positive, checked
from extremal_plugins.hopf.batch import Equation, Method, solve_batch
from extremal_plugins.hopf.branches import Job, decline_inward, solve_branches
from extremal_plugins.hopf.state import ADAPTIVE, PRIMAL_DUAL, PUBLISHED


@attrs.frozen(kw_only=True, field_transformer=checked)
class _Splitting:
    tol: Positive = 1e-9
    """The duality gap to reach, relative to the value."""
    max_iter: Count = 100_000
    """The most iterations for any one point."""
    penalty: Positive | None = None
    """A fixed λ. By default each point adapts its own."""
    threads: Count | None = None
    """For the compiled loop. By default, all cores. The result does not depend on it."""
    compiled: bool | None = None
    """True insists on the compiled loop, and False on NumPy. By default, compiled once it pays."""

    def decline(self, problem: ex.HamiltonJacobi) -> str | None:
        return decline_inward(problem)

    def _solve(
        self, problem: ex.HamiltonJacobi, context: ex.Context, code: int, accelerate: bool
    ) -> ex.HamiltonJacobiResult:
        method = Method(
            code=code,
            accelerate=accelerate,
            penalty=self.penalty or (1.0 if code == PUBLISHED else None),
            tol=self.tol,
            max_iter=self.max_iter,
            threads=self.threads,
            compiled=self.compiled,
        )

        def prepare(branch: ex.HamiltonJacobi, H: ex.Function, J: ex.Function) -> Job:
            proxes = context.prox(H, role="hamiltonian"), context.prox(J, role="initial")
            return partial(solve_batch, Equation(branch, H, J, *proxes), method)

        return solve_branches(problem, context, prepare, self.tol)


@attrs.frozen(kw_only=True, field_transformer=checked)
class SplitBregman(_Splitting):
    """Split Bregman on the Hopf formula, stopped by the duality gap.

    Its parts have the roles "hamiltonian" and "initial".
    """

    accelerate: bool = True
    """Extrapolate every third iteration, by Anderson's method."""
    published: bool = False
    """The paper's start, λ = 1 and stopping rule, without acceleration. The gap must meet `tol`
    as well, so a loose `tol` stops exactly where the paper does."""

    def solve(self, problem: ex.HamiltonJacobi, context: ex.Context) -> ex.HamiltonJacobiResult:
        return self._solve(
            problem, context, PUBLISHED if self.published else ADAPTIVE, self.accelerate
        )


@attrs.frozen(kw_only=True)
class PrimalDual(_Splitting):
    """The primal-dual hybrid gradient method, with the same parts and the same stopping rule."""

    def solve(self, problem: ex.HamiltonJacobi, context: ex.Context) -> ex.HamiltonJacobiResult:
        return self._solve(problem, context, PRIMAL_DUAL, False)

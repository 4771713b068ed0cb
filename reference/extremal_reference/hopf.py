"""Hamilton-Jacobi equations by the Hopf formula, and closest points.

φ(x, t) is the saddle value, over v and α, of ⟨x − tα, v⟩ − J*(v) + t·H*(α).
"""

import attrs
import numpy as np

import extremal as ex
from extremal.kit.options import Count, Positive, checked
from extremal_reference.prox import judge, prox
from extremal_reference.roots import least, length

ROUND = 20
"""The iterations between two looks at the gap."""

LONGEST = 1e5
"""The longest step of a prox, relative to its argument, that leaves enough digits."""


@attrs.frozen(field_transformer=checked)
class Hopf:
    """Alternates the proxes of J* and H* until the duality gap closes."""

    tol: Positive = 1e-9
    max_iter: Count = 20_000

    def decline(self, problem: ex.HamiltonJacobi) -> str | None:
        hard = (
            isinstance(b.hamiltonian, ex.Negated) and not b.inward() for b in problem.branches()
        )
        return "this inward front has no exact solution" if any(hard) else None

    def solve(self, problem: ex.HamiltonJacobi, context: ex.Context) -> ex.HamiltonJacobiResult:
        return problem.combine([self._branch(branch, context) for branch in problem.branches()])

    def _branch(self, problem: ex.HamiltonJacobi, context: ex.Context) -> ex.HamiltonJacobiResult:
        H, J, x, t = problem.hamiltonian, problem.initial, problem.points, problem.times[:, None]
        assert isinstance(J, ex.Function)
        prox_J = prox(ex.Conjugate(J), context, "initial")
        v, alpha = np.zeros_like(x), np.zeros_like(x)
        if not len(x):
            return problem.answer(v, alpha, tol=self.tol)
        if not isinstance(H, ex.Function):
            alpha = _inward_control(problem)
            y = x - t * alpha
            for _ in range(ROUND):  # Proximal-point steps on J* find a subgradient of J at y.
                sigma = LONGEST * _ratio(length(v), length(y))
                v = prox_J(v + sigma * y, sigma)
            return problem.answer(v, alpha, tol=self.tol)

        prox_H = prox(ex.Conjugate(H), context, "hamiltonian")
        tau = _ratio(np.abs(J(x) - J(0 * x))[:, None], length(x) ** 2)
        for done in range(ROUND, self.max_iter + ROUND, ROUND):
            v_start, alpha_start = v, alpha
            sigma = _ratio(length(alpha), length(v)) * LONGEST
            sigma = sigma / np.maximum(sigma * tau * t, 1)  # It converges if σ·τ·t ≤ 1.
            for _ in range(ROUND):
                into_J, v_old = v + tau * (x - t * alpha), v
                v = prox_J(into_J, tau)
                into_H = alpha + sigma * (2 * v - v_old)
                alpha = prox_H(into_H, sigma)
            contact = (into_J - v) / tau, (into_H - alpha) / sigma
            status = context.halted or ex.Status.ITERATION_LIMIT
            result = problem.answer(v, alpha, tol=self.tol, contact=contact, otherwise=status)
            if result.converged or context.halted:
                break
            # Balance the steps, so that v and τ·t·α move equally far, ever more gently.
            noise = 1e-12 * (length(v) + tau * length(x))
            moves = length(v - v_start) + noise, tau * t * length(alpha - alpha_start) + noise
            change = np.clip(_ratio(*moves), 1 / 4, 4) ** (1 / (2 + done / 1000))
            tau = np.where(result.point_converged[:, None], tau, tau * change)
        return attrs.evolve(result, iterations=done)


def _ratio(a: ex.Array, b: ex.Array) -> ex.Array:
    """a/b where both are positive, and otherwise 1."""
    return np.asarray(np.divide(a, b, out=np.ones_like(a), where=(a > 0) & (b > 0)))


def _inward_control(problem: ex.HamiltonJacobi) -> ex.Array:
    """The control that ends in the point of a box or ball around x where J is largest."""
    structure = problem.inward()
    assert structure is not None
    p, speed, center, form = structure
    if p == 1:
        return np.where(problem.points < center, speed, -speed)
    # Along the eigenvectors, the step is a·w/(μ + a_max − a) for the μ ≥ 0 that gives it length r.
    a, w = form.values, form.rotate(problem.points - center)
    top, r = a.argmax(), speed * problem.times[:, None]
    w[:, top] += np.copysign(1e-20 * (length(w) + r)[:, 0] + 1e-150, w[:, top])  # Breaks a tie.
    mu = least(lambda mu: length(a * w / (mu + (a[top] - a))) <= r, len(w))
    step = np.where(r > 0, a * w / (np.minimum(mu, 1e300) + (a[top] - a)), a * w)
    return form.unrotate(-speed * step / length(step))


@attrs.frozen(field_transformer=checked)
class Closest:
    """Projects on each set, and keeps the nearest."""

    tol: Positive = 1e-9

    def solve(self, problem: ex.ClosestPoint, context: ex.Context) -> ex.ClosestPointResult:
        z = problem.points
        maps = [context.projection(C, judge(context, "projection", C)) for C in problem.sets]
        return problem.answer(np.array([f(z) if len(z) else z for f in maps]), tol=self.tol)

"""Hamilton-Jacobi equations by the Hopf formula, and closest points.

φ(x, t) is the saddle value, over v and α, of ⟨x − tα, v⟩ − J*(v) + t·H*(α).
"""

import attrs
import numpy as np

import extremal as ex
from extremal.kit.options import Count, Positive, checked
from extremal_reference.batches import outcome
from extremal_reference.gauges import in_any_norm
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
        """Of several initial data, the least solution counts; of Hamiltonians, the greatest."""
        parts = [self._branch(branch, context) for branch in problem.branches()]
        if not any(isinstance(f, ex.Minimum) for f in (problem.hamiltonian, problem.initial)):
            return attrs.evolve(parts[0], problem=problem)
        sign = 1 if isinstance(problem.initial, ex.Minimum) else -1
        values, gaps = np.array([p.value for p in parts]), np.array([p.gap for p in parts])
        best = np.argmin(sign * values, axis=0), np.arange(values.shape[1])
        return attrs.evolve(
            max(parts, key=lambda part: part.certificate),
            problem=problem,
            branches=tuple(parts),
            contact=None,
            x=np.array([part.x for part in parts])[best],
            control=np.array([part.control for part in parts])[best],
            value=values[best],
            gap=sign * np.min(sign * (values + gaps), axis=0) - values[best],
            point_converged=np.all([part.point_converged for part in parts], axis=0),
        )

    def _branch(self, problem: ex.HamiltonJacobi, context: ex.Context) -> ex.HamiltonJacobiResult:
        H, J, x, t = problem.hamiltonian, problem.initial, problem.points, problem.times[:, None]
        assert isinstance(J, ex.Function)
        prox_J = prox(ex.Conjugate(J), context, "initial")
        v, alpha = np.zeros_like(x), np.zeros_like(x)
        if not len(x):
            return self._result(problem, v, alpha, (x, x), ex.Status.STALLED)
        if not isinstance(H, ex.Function):
            alpha = _inward_control(problem)
            y = x - t * alpha
            for _ in range(ROUND):  # Proximal-point steps on J* find a subgradient of J at y.
                sigma = LONGEST * _ratio(length(v), length(y))
                v = prox_J(v + sigma * y, sigma)
            return self._result(problem, v, alpha, (y, v), ex.Status.STALLED)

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
            result = self._result(problem, v, alpha, contact, status)
            if result.converged or context.halted:
                break
            # Balance the steps, so that v and τ·t·α move equally far, ever more gently.
            noise = 1e-12 * (length(v) + tau * length(x))
            moves = length(v - v_start) + noise, tau * t * length(alpha - alpha_start) + noise
            change = np.clip(_ratio(*moves), 1 / 4, 4) ** (1 / (2 + done / 1000))
            tau = np.where(result.point_converged[:, None], tau, tau * change)
        return attrs.evolve(result, iterations=done)

    def _result(
        self,
        problem: ex.HamiltonJacobi,
        v: ex.Array,
        alpha: ex.Array,
        contact: tuple[ex.Array, ex.Array],
        otherwise: ex.Status,
    ) -> ex.HamiltonJacobiResult:
        """Hopf's formula at v is a lower bound, and the cost of α an upper one.

        v is a subgradient of J, and α one of H, at the two points of `contact`.
        """
        H, J, x, t = problem.hamiltonian, problem.initial, problem.points, problem.times
        assert isinstance(J, ex.Function)
        with np.errstate(all="ignore"):
            lower = np.sum(x * v, axis=1) - _conjugate(J, v, contact[0]) - t * H(np.nan_to_num(v))
            upper = J.value(x - t[:, None] * alpha)
            if isinstance(H, ex.Function):  # Otherwise that control is the best by construction.
                upper = upper + t * _conjugate(H, alpha, contact[1])
            terms = (
                np.abs(J.value(x)) + np.sum(np.abs(x * v), axis=1) + t * np.abs(H(np.nan_to_num(v)))
            )
            size = np.abs(lower) + max(self.tol, 1e-12 / self.tol) * terms
            errors = np.where(upper == lower, 0.0, np.abs(upper - lower) / size)
        return ex.HamiltonJacobiResult(
            problem=problem,
            x=v,
            value=np.minimum(lower, upper),
            gap=np.maximum(upper - lower, 0),
            control=alpha,
            contact=contact,
            point_iterations=np.zeros(len(x), np.int32),
            **outcome(errors, self.tol, otherwise),
        )


def _ratio(a: ex.Array, b: ex.Array) -> ex.Array:
    """a/b where both are positive, and otherwise 1."""
    return np.asarray(np.divide(a, b, out=np.ones_like(a), where=(a > 0) & (b > 0)))


def _conjugate(f: ex.Function, slope: ex.Array, at: ex.Array) -> ex.Array:
    """f*(slope): by its formula, or else by Fenchel's equality."""
    return (
        f.conjugate(slope) if f.traits.has_conjugate else np.sum(slope * at, axis=1) - f.value(at)
    )


def _inward_control(problem: ex.HamiltonJacobi) -> ex.Array:
    """The control that ends in the point of a box or ball around x where J is largest."""
    structure = problem.inward()
    assert structure is not None
    p, speed, center, form = structure
    if p == 1:
        return np.where(problem.points < center, speed, -speed)
    # Along the eigenvectors, the step is a·w/(μ + a_max − a) for the μ ≥ 0 that gives it length r.
    a, V = form.values, np.eye(len(form.values)) if form.vectors is None else form.vectors
    w = (problem.points - center) @ V
    top, r = a.argmax(), speed * problem.times[:, None]
    w[:, top] += np.copysign(1e-20 * (length(w) + r)[:, 0] + 1e-150, w[:, top])  # Breaks a tie.
    mu = least(lambda mu: length(a * w / (mu + (a[top] - a))) <= r, len(w))
    step = np.where(r > 0, a * w / (np.minimum(mu, 1e300) + (a[top] - a)), a * w)
    return np.asarray(-speed * step / length(step) @ V.T)


@attrs.frozen(field_transformer=checked)
class Closest:
    """Projects on each set, and keeps the nearest."""

    tol: Positive = 1e-9

    def decline(self, problem: ex.ClosestPoint) -> str | None:
        bounded = all(C.bounded for C in problem.sets) and not problem.signed
        return None if problem.plain or bounded else "in another norm it stays outside bounded sets"

    def solve(self, problem: ex.ClosestPoint, context: ex.Context) -> ex.ClosestPointResult:
        if not problem.plain:
            return in_any_norm(problem, self.tol, context)
        z = problem.points
        maps = [context.projection(C, judge(context, "projection", C)) for C in problem.sets]
        candidates = np.array([f(z) if len(z) else z for f in maps])
        distances = np.array([length(z - each)[:, 0] for each in candidates])
        best = distances.argmin(axis=0), np.arange(len(z))
        return ex.ClosestPointResult(
            x=candidates[best],
            value=distances[best],
            gap=np.zeros(len(z)),  # The projections are exact to rounding.
            nearest=best[0],
            candidates=candidates,
            **outcome(0 * distances[best], self.tol, ex.Status.STALLED),
        )

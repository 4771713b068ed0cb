"""Bounds on a Hamilton-Jacobi solution, from a guess of its gradient and of the control.

Any v gives the lower bound ⟨x, v⟩ − J*(v) − t·H(v), by the Hopf formula. For a convex H, any
control α gives the upper bound J(x − tα) + t·H*(α), by the Hopf-Lax formula.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from extremal.convex.calculus import Negated
from extremal.convex.frames import unwrap
from extremal.convex.functions import Function, HalfSquaredNorm, Norm, Quadratic, QuadraticNorm
from extremal.numerics.linalg import Spectrum, norm, relative
from extremal.protocols import Array

PROBE_AXES = 16
PROBE_LENGTHS = (1.0, 1e-3)

Contact: TypeAlias = tuple[Array, Array]
"""Points at which the gradient is a subgradient of J, and points at which the control is one of H.

They stand in for the formula of a conjugate, where a function has none.
"""


class Bounds(NamedTuple):
    """lower ≤ φ ≤ upper at each point, and the size of the terms that rounding acts on."""

    lower: Array
    upper: Array
    scale: Array


def bounds(
    H: Function | Negated,
    J: Function,
    x: Array,
    t: Array,
    v: Array,
    alpha: Array,
    contact: Contact | None,
) -> Bounds:
    """The bounds that the gradients v and the controls alpha prove."""
    start, terminal = J.value(x), x - t[:, None] * alpha
    on_J, on_H = contact or (terminal, v)
    flux = t * (-H.function.value(v) if isinstance(H, Negated) else H.value(v))
    lower = np.sum(x * v, axis=1) - _conjugate(J, v, on_J, norm(x)) - flux
    scale = np.abs(start) + np.sum(np.abs(x * v), axis=1) + np.abs(flux)
    if isinstance(H, Negated):
        admissible = H.function.conjugate(-alpha) == 0
        upper = np.where(admissible, _inward_bound(H.function, J, x, t, terminal), np.inf)
        return Bounds(np.minimum(lower, J.value(terminal)), upper, scale)
    typical_slope = np.nan_to_num(relative(np.abs(start), norm(x)), posinf=1.0)
    running = _conjugate(H, alpha, on_H, typical_slope)
    return Bounds(
        lower, J.value(terminal) + np.where(np.isinf(running), np.inf, t * running), scale
    )


def _conjugate(f: Function, slope: Array, contact: Array, reach: Array) -> Array:
    """f*(slope). Without a formula it is the largest ⟨slope, y⟩ − f(y) found around `contact`.

    That is exact if `slope` is a subgradient there, and the probes expose one that is not.
    """
    if f.traits.has_conjugate:
        return f.conjugate(slope)
    n = slope.shape[1]
    axes = np.eye(n) if n <= PROBE_AXES else np.random.default_rng(0).normal(size=(PROBE_AXES, n))
    size = (reach + norm(contact))[:, None]
    best: Array = np.sum(slope * contact, axis=1) - f.value(contact)
    for direction in (*axes, slope, contact):
        unit = relative(direction, norm(direction)[..., None])
        for length in (*PROBE_LENGTHS, *np.negative(PROBE_LENGTHS)):
            y = contact + length * size * unit
            best = np.maximum(best, np.sum(slope * y, axis=1) - f.value(y))
    return best


class Inward(NamedTuple):
    """H = −speed·‖·‖_p, with a J that grows with each |x_i − center_i|, or with a quadratic form.

    Then φ is the maximum of J over a box or a ball, which is otherwise a hard problem.
    """

    p: float
    speed: float
    center: Array
    form: Spectrum
    """For p = 2, the quadratic form of x − center that J grows with."""


def inward(G: Function, J: Function, n: int) -> Inward | None:
    """The structure of H = −G and J, if it is one that can be solved exactly."""
    base, frame, conjugated = unwrap(J)
    hamiltonian, speed, dual = unwrap(G)
    if conjugated or dual or frame.tilt.any() or not G.traits.homogeneous:
        return None
    if any(getattr(f, "extension", None) for f in (base, hamiltonian)):
        return None
    if isinstance(base, Quadratic | QuadraticNorm):
        form, fits = base.spectrum, (2,) if base.spectrum.vectors is not None else (1, 2)
    elif isinstance(base, Norm | HalfSquaredNorm):
        form, fits = Spectrum(np.ones(n), None), (1, 2) if base.p == 2 else (1,)
    else:
        return None
    if not isinstance(hamiltonian, Norm) or hamiltonian.p not in fits:
        return None
    return Inward(hamiltonian.p, speed.weight / speed.width, frame.center, form)


def _inward_bound(G: Function, J: Function, x: Array, t: Array, terminal: Array) -> Array:
    """An upper bound on J over the states that x can reach; tight if `terminal` is the maximum."""
    structure = inward(G, J, x.shape[1])
    if structure is None:
        return np.full(len(x), np.inf)
    p, speed, center, form = structure
    radius = speed * t
    if p == 1:
        return J.value(center + np.abs(x - center) + radius[:, None])
    # For q(y) = ½yᵀAy, y = x + s and any μ ≥ 0, no other step s′ of length r = radius gains more
    # than 2r‖Ay − μs‖ + 2r²·max(λ_max − μ, 0) + ½μ(r² − ‖s‖²).
    y, step = form.rotate(terminal - center), form.rotate(terminal - x)
    pull, length = form.values * y, norm(step)
    mu = np.where(length > 0, relative(norm(pull), length), 0.0)
    gain = 2 * radius * norm(pull - mu[:, None] * step)
    gain += 2 * radius**2 * np.maximum(form.values.max() - mu, 0.0)
    gain += mu * np.maximum(radius**2 - length**2, 0.0) / 2
    stretch = np.sqrt(1 + relative(gain, np.sum(y * pull, axis=1) / 2))
    return J.value(center + stretch[:, None] * (terminal - center))

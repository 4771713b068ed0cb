"""The linear quadratic regulator with a static gain, after Fatkhullin and Polyak."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import NDArray

from extremal.basics import inputs
from extremal.basics.inputs import Matrix, StateSpace
from extremal.basics.summary import Summarised
from extremal.convex.sets import Box
from extremal.errors import InputError
from extremal.numerics.blas import one_blas_thread
from extremal.numerics.linalg import length, norm
from extremal.problems.feedback import constants, reading, residual, verification
from extremal.problems.feedback.closed_loop import ClosedLoop, Loops
from extremal.problems.feedback.false_minima import refutation
from extremal.problems.feedback.modes import check_modes, words
from extremal.problems.feedback.plant import Plant
from extremal.problems.feedback.stabilising import StabilisingGain
from extremal.protocols import Array
from extremal.registry.context import active, origin, trusted
from extremal.result import Evidence, Result, Status

THREADED = 600
"""The number of states from which several BLAS threads pay."""


@attrs.frozen(kw_only=True, eq=False)
class LQRResult(Result[Array, float]):
    """The gain in `x`, and its cost in `value`, which is infinite unless the gain stabilises.

    The certificate is the gradient's length in a metric without units. Its square estimates the
    share of the cost that a small change of the gain could still save.
    """

    # Those that are None are computed on first use.
    _gradient_norm: float | None = attrs.field(alias="gradient_norm", repr=False)
    _poles: NDArray[np.complex128] | None = attrs.field(alias="poles", repr=False)
    _margin: float | None = attrs.field(alias="margin", repr=False)
    problem: LQR = attrs.field(repr=False)

    @cached_property
    def gradient_norm(self) -> float:
        """The Frobenius norm of the gradient, within the pattern."""
        if self._gradient_norm is not None:
            return self._gradient_norm
        with self.problem.workspace(), np.errstate(all="ignore"):
            return length(self.problem.closed_loop(self.x).gradient * self.problem.pattern)

    @cached_property
    def poles(self) -> NDArray[np.complex128]:
        """The eigenvalues of A − BKC, the least stable first."""
        return self.problem.closed_loop(self.x).poles.copy() if self._poles is None else self._poles

    @cached_property
    def margin(self) -> float:
        """−max Re λ, or in discrete time 1 − max |λ|. It is positive for a stabilising gain."""
        return self.problem.closed_loop(self.x).margin if self._margin is None else self._margin

    @property
    def K(self) -> Array:
        """The gain, with u = −Ky."""
        return self.x

    @property
    def cost(self) -> float:
        """tr(XΣ)."""
        return self.value

    @cached_property
    def X(self) -> Array:
        """The cost from a state x is xᵀXx. For optimal state feedback, the Riccati solution."""
        loop, units = self.problem.closed_loop(self.x), self.problem.plant.units
        if not math.isfinite(loop.value):
            return np.full(loop.A.shape, math.nan)
        with self.problem.workspace(), np.errstate(all="ignore"):
            X = loop.refined.X.rounded()
        return (X if np.isfinite(X).all() else loop.X) / units / units[:, None]

    @cached_property
    def lower_bound(self) -> float:
        """The cost of the best state feedback, which no gain beats. It is computed on first use."""
        if self.converged and self.problem.is_state_feedback and self.certificate < 1e-7:
            return self.value
        with active(origin(self.problem)):
            return min(self.problem.lower_bound(), self.value)

    def table(self) -> dict[str, NDArray[np.generic]]:
        names = ("cost", "lower_bound", "gradient_norm", "margin", "K", "poles")
        return {name: np.asarray(getattr(self, name))[None] for name in names}

    def _facts(self) -> dict[str, object]:
        names = ("gradient_norm", "poles", "margin")
        return {**super()._facts(), **{name: getattr(self, name) for name in names}}


@attrs.frozen(init=False, eq=False)
class LQR(Summarised):
    """Find the stabilising u = −Ky, y = Cx, that minimises E ∫ xᵀQx + 2xᵀNu + uᵀRu dt.

    The plant is ẋ = Ax + Bu; with `dt`, it is x⁺ = Ax + Bu and the cost is a sum. A state-space
    model of python-control or SciPy may stand for A, B, C and dt: `LQR(model, Q, R)`.

    Args:
        Q, R, Sigma: Symmetric matrices, or numbers for multiples of the identity. Σ is the
            covariance of the initial state, by default I.
        C: By default every state is measured.
        pattern: Shaped like K, and false where K must be zero.
        K0: A stabilising gain, from which solvers search locally.
        indefinite: Accept an indefinite [[Q, N], [Nᵀ, R]]. A minimum then need not exist.
    """

    A: Array
    B: Array
    Q: Array
    R: Array
    C: Array
    N: Array
    Sigma: Array
    pattern: NDArray[np.bool_]
    K0: Array | None
    dt: float | None
    indefinite: bool = attrs.field(repr=False, validator=inputs.is_flag)
    _loops: Loops = attrs.field(init=False, repr=False, eq=False)

    def __init__(
        self,
        A: Matrix | StateSpace,
        B: Matrix | None = None,
        Q: Matrix | None = None,
        R: Matrix | None = None,
        *,
        C: Matrix | None = None,
        N: Matrix | None = None,
        Sigma: Matrix | None = None,
        pattern: Matrix | None = None,
        K0: Matrix | None = None,
        dt: float | None = None,
        indefinite: bool = False,
    ) -> None:
        model: tuple[object, object, object, object] = A, B, C, dt
        if inputs.is_model(A):
            if B is not None and Q is not None and R is not None:
                raise InputError(
                    "B must be left out, since A is a state-space model; pass a cross term as N="
                )
            if B is not None:
                Q, R = B, Q if R is None else R
            model = reading.unpack(A, C, dt)
        a = inputs.square(model[0], "A")
        n = len(a)
        b = inputs.per_state(model[1], "B", n, 0)
        c = inputs.per_state(np.eye(n) if model[2] is None else model[2], "C", n, 1)
        shape = b.shape[1], len(c)
        free = reading.read_pattern(np.ones(shape) if pattern is None else pattern, shape)
        self.__attrs_init__(
            a,
            b,
            reading.weight(Q, "Q", n),
            reading.weight(R, "R", shape[0]),
            c,
            reading.zero_or_shaped(0 if N is None else N, "N", b.shape),
            reading.weight(1 if Sigma is None else Sigma, "Sigma", n),
            free,
            None if K0 is None else reading.read_gain(K0, "K0", free),
            reading.period(model[3]),
            indefinite,
        )
        with self.workspace(), np.errstate(all="ignore"):
            self._check_weights()
            self._prepare()
            self._check_start()
            check_modes(self.plant, stabilised=K0 is not None, measured=self._measures_all)

    result_type = LQRResult

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a gain: inputs by outputs."""
        return len(self.R), len(self.C)

    @property
    def is_state_feedback(self) -> bool:
        """Whether C is the identity, and there is no pattern."""
        return self._measures_all and bool(self.pattern.all())

    def smoothness(self, K0: Matrix | None = None) -> float:
        """L of Theorem 3.19: ∇f is L-Lipschitz where the cost is at most that of K0."""
        return constants.smoothness(self, self._level(K0))

    def gradient_domination(self, K0: Matrix | None = None) -> float:
        """μ of Theorem 3.21: ½‖∇f‖² ≥ μ(f − f*) where the cost is at most that of K0."""
        return constants.gradient_domination(self, self._level(K0))

    def lower_bound(self) -> float:
        """The cost of the best state feedback. Where none is found, 0, or −∞ if `indefinite`."""
        n = len(self.A)
        free = np.ones((len(self.R), n), dtype=bool)
        relaxed = self._with(C=np.eye(n), pattern=free, K0=None)
        relaxed._prepare()
        best = trusted(lambda context: context.solver(relaxed, role="bound"))(relaxed)
        return best.value if best.converged else -math.inf if self.indefinite else 0.0

    # What follows is for solvers.

    @property
    def plant(self) -> Plant:
        """The data in balanced units of the states."""
        return self._loops.plant

    def workspace(self) -> AbstractContextManager[None]:
        """A block in which to work on this problem. Unless it is large, BLAS has one thread."""
        return one_blas_thread() if len(self.A) < THREADED else nullcontext()

    def closed_loop(self, K: Array, /) -> ClosedLoop:
        """The loop under K, with its cost and derivatives. The last few are remembered."""
        return self._loops(K)

    def starting_at(self, K0: Array, /) -> LQR:
        """The same problem with this stabilising start, which is not checked."""
        return self._with(K0=inputs.frozen(np.array(K0, dtype=float)))

    def discounted(self, rate: float, K0: Array, /) -> LQR:
        """A problem whose cost is finite for the gains with a margin above −rate, such as K0."""
        plant = self.plant.discounted(rate)
        data = {name: getattr(plant, name) for name in ("A", "B", "C", "Q", "R", "N", "Sigma")}
        return self._with(**data, K0=K0, _loops=Loops(plant))

    def objective(self, K: Array, /) -> float:
        return self.closed_loop(K).value

    def start(self, seed: int, /) -> Array | None:
        K = np.zeros(self.shape) if self.K0 is None else self.K0
        return K if self.K0 is not None or math.isfinite(self.objective(K)) else None

    def start_problem(self) -> StabilisingGain:
        return StabilisingGain(self)

    def feasible_set(self) -> Box | None:
        bound = np.where(self.pattern, math.inf, 0.0).ravel()
        return None if self.pattern.all() else Box(0 - bound, bound)

    def safe_step(self, K: Array, direction: Array, /) -> float:
        return self.closed_loop(K).safe_step(direction)

    def stride(self, K: Array, direction: Array, /) -> float:
        return self.closed_loop(K).stride(direction)

    def stationarity(self, K: Array, value: float, residual: Array, /) -> float:
        return self.closed_loop(K).stationarity(residual)

    def answer(self, K: Array, *, tol: float, otherwise: Status = Status.STALLED) -> LQRResult:
        """For solvers: the result for a gain. One that does not stabilise is UNSTABLE."""
        loop, detail, refuted = self.closed_loop(K), "", ""
        certificate = gradient_norm = math.inf
        if math.isfinite(loop.value):
            with np.errstate(all="ignore"):
                certificate = loop.stationarity(loop.gradient * self.pattern)
                gradient_norm = float(norm(np.ravel(loop.gradient * self.pattern)))
                if certificate <= tol and not (self.is_state_feedback and self.plant.excited):
                    saving, curvature, flattest = loop.second_look()
                    certificate = max(certificate, saving)
                    refuted = refutation(loop, curvature, flattest, tol)
        else:
            detail = loop.fault()
        status: Status = Status.STALLED if otherwise is Status.CONVERGED else otherwise
        if detail and status is Status.STALLED:
            status = Status.UNSTABLE
        elif refuted:
            status, detail = Status.DEGENERATE, refuted
        elif certificate <= tol and not K[~self.pattern].any():
            status = Status.CONVERGED
        return LQRResult(
            x=np.array(K),
            value=loop.value,
            status=status,
            certificate=certificate,
            tolerance=tol,
            detail=detail,
            gradient_norm=gradient_norm,
            poles=loop.poles.copy(),
            margin=loop.margin,
            problem=self,
        )

    def riccati_answer(self, K: Array, X: Array, *, tol: float) -> LQRResult | None:
        """For solvers: the result for a state feedback, if its cost matrix X alone proves it."""
        certificate = residual.bound(self, K, X) if self.is_state_feedback else math.inf
        if not certificate <= tol:
            return None
        return LQRResult(
            x=K,
            value=float(np.vdot(X, self.Sigma)),
            status=Status.CONVERGED,
            certificate=certificate,
            tolerance=tol,
            gradient_norm=None,
            poles=None,
            margin=None,
            problem=self,
        )

    def evidence(self, result: LQRResult, tol: float, /) -> Iterator[Evidence]:
        """The gain stabilises, has the stated poles and cost, and no gain near it is cheaper."""
        return verification.of_regulator(self, result, tol)

    @property
    def _measures_all(self) -> bool:
        return np.array_equal(self.C, np.eye(len(self.A)))

    def _with(self, **fields: object) -> LQR:
        other = copy.copy(self)
        for name, value in fields.items():
            object.__setattr__(other, name, value)
        return other

    def _prepare(self) -> None:
        data = self.A, self.B, self.C, self.Q, self.R, self.N, self.Sigma, self.pattern
        plant = Plant(*data, bool(self.dt), np.ones(len(self.A)), reading.is_definite(self.Sigma))
        object.__setattr__(self, "_loops", Loops(plant.balanced()))

    def _check_weights(self) -> None:
        # In discrete time the next state puts a price on the input, even if R does not.
        reading.check_definite(self.R, "R", strictly=self.dt is None)
        reading.check_definite(self.Sigma, "Sigma", strictly=False)
        if not self.Sigma.any():
            raise InputError("Sigma must not be zero, since every gain would cost nothing")
        if not self.indefinite:
            reading.check_definite(self.Q, "Q", strictly=False)
        if not self.indefinite and self.N.any():
            joint = np.block([[self.Q, self.N], [self.N.T, self.R]])
            reading.check_definite(joint, "[[Q, N], [Nᵀ, R]]", strictly=False)

    def _check_start(self) -> None:
        if self.K0 is not None and not (loop := self.closed_loop(self.K0)).stable:
            raise InputError(
                f"K0 must be stabilising; A − B·K0·C has the eigenvalue {words(loop.poles[0])}"
            )

    def _level(self, K0: Matrix | None) -> float:
        """The cost of the given K0, or of the problem's own start."""
        K = self.start(0) if K0 is None else reading.read_gain(K0, "K0", self.pattern)
        if K is None:
            raise InputError("K0 must be given, since the plant is not stable without feedback")
        self.starting_at(K)._check_start()
        return self.objective(K)

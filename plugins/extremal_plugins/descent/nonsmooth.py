"""BFGS with a weak Wolfe search, for functions that have kinks and need not be convex.

The search asks only that the slope has risen, so it can end beyond a kink. The inverse Hessian then
shrinks across the kink, and the steps run along it (Lewis and Overton, 2013).
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np
from scipy.optimize import nnls

import extremal as ex
from extremal.kit import Point
from extremal.kit.line_search import NOISE
from extremal.kit.options import Positive, checked
from extremal_plugins.descent.search import Answer, Descent, Search, boxes_only, length

SUFFICIENT, RISEN = 1e-4, 0.9
"""The shares of the first slope that the decrease must reach, and that the last slope may keep."""

TRIALS, WALL = 40, 3
"""The most points of a search; and of those in a bracket that still fall, as they do at a wall."""

DENSE, MEMORY = 1000, 100
"""The most variables for which a whole matrix is kept, and the updates until a restart beyond."""


class _Root:
    """J with JJᵀ as the inverse Hessian, which stays semidefinite however thin kinks make it."""

    def __init__(self, n: int, scale: float) -> None:
        self.scale, self.updates = scale, 0
        self.J = scale * np.eye(n) if n <= DENSE else None
        self.left, self.right = np.zeros((2, 0, n))

    def times(self, w: ex.Array) -> ex.Array:
        if self.J is None:
            return self.scale * w + (self.right @ w) @ self.left
        return self.J @ w

    def transposed(self, g: ex.Array) -> ex.Array:
        if self.J is None:
            return self.scale * g + (self.left @ g) @ self.right
        return g @ self.J

    def update(self, s: ex.Array, w: ex.Array, y: ex.Array) -> None:
        """After a step s along J·w, which changed the gradient by y."""
        curvature = float(s @ y)
        row = w / math.sqrt(curvature) / math.sqrt(w @ w) - self.transposed(y) / curvature
        self.updates += 1
        if self.J is None:
            self.left, self.right = np.vstack([self.left, s]), np.vstack([self.right, row])
        else:
            self.J += s[:, None] * row


def _direction(root: _Root, point: Point, box: ex.Box | None) -> tuple[ex.Array, ex.Array, float]:
    """w, the step J·w that is best in the model and stays in the box, and how far it may go."""
    x, w = point.x.ravel(), -root.transposed(point.gradient.ravel())
    if box is None:
        return w, root.times(w), math.inf
    lower, upper = np.flatnonzero(x <= box.lower), np.flatnonzero(x >= box.upper)
    normals = [
        sign * (np.arange(len(x)) == k) for sign, at in ((1.0, lower), (-1.0, upper)) for k in at
    ]
    held = np.zeros(0, np.intp)
    if normals and np.isfinite(w).all():
        pushes = np.transpose([root.transposed(normal) for normal in normals])
        forces = nnls(pushes, -w, maxiter=100 * sum(pushes.shape))[0]
        w, held = w + pushes @ forces, np.append(lower, upper)[forces > 0]
    step = root.times(w)
    room = np.where(step > 0, box.upper, box.lower) - x
    step[held] = step[room == 0] = 0
    return w, step, float(np.min(room / step, where=step != 0, initial=math.inf))


class _Trial(NamedTuple):
    t: float
    change: float
    slope: float


def _weak_wolfe(
    search: Search, start: Point, step: ex.Array, longest: float, least: float
) -> tuple[Point | None, Point | None]:
    """A point that is sufficiently lower and where the slope has risen, or at least a lower one.

    With it comes the nearest point that was too high. A decrease below `least` is not sought.
    """
    first = float(np.vdot(start.gradient, step))
    low, high, found = _Trial(0.0, 0.0, first), _Trial(math.inf, math.inf, math.nan), None
    t, walls, beyond = min(1.0, longest), 0, None
    for _ in range(TRIALS if first < 0 else 0):
        point = start.moved(t * step, search.project)
        # Across a kink the slopes say little of the change, so they serve only below rounding.
        change = point.value - start.value
        change = change if abs(change) > NOISE * abs(start.value) else start.change_to(point)
        trial = _Trial(
            t, change, float(np.vdot(point.gradient, step)) if change < math.inf else math.nan
        )
        if not (change < SUFFICIENT * t * first and np.isfinite(point.gradient).all()):
            high, beyond = trial, point if math.isfinite(trial.slope) else None
        elif trial.slope >= RISEN * first or t >= longest:
            return point, beyond
        else:
            low, found, walls = trial, point, walls + (high.t < math.inf)
        exhausted = walls >= WALL or -first * high.t < least or (point.x == start.x).all()
        if exhausted or search.context.halted:
            break
        t = (
            min(4 * t, longest)
            if high.t == math.inf
            else low.t + _share(low, high) * (high.t - low.t)
        )
    return found, beyond


def _share(low: _Trial, high: _Trial) -> float:
    """How far across a bracket to try next: at the least of a parabola, or just beyond a kink."""
    secant = (high.change - low.change) / (high.t - low.t)
    if not low.slope < secant < math.inf:
        return 0.5 if low.t else 0.25
    meeting = (high.slope - secant) / (high.slope - low.slope) if high.slope > secant else 0.5
    if abs(meeting - 0.5) < 0.1:
        return min(max(low.slope / (low.slope - secant) / 2, 0.02), 0.5)
    # The steps that will do lie between the kink and where the far tangent is level with `low`.
    return min(max((high.slope - secant) / (high.slope - low.slope / 2), 1e-3), 0.999)


@attrs.frozen(kw_only=True, field_transformer=checked)
class NonsmoothBFGS(Descent):
    """Minimises a function that is differentiable almost everywhere, such as a maximum of others.

    At a kink the gradient does not vanish, so a problem that judges by it says STALLED there.

    >>> import numpy as np, extremal as ex
    >>> problem = ex.Smooth(lambda x: np.sum(np.cosh(x - 1)), lambda x: np.sinh(x - 1), [3, -2])
    >>> ex.solve(problem, NonsmoothBFGS()).x.round(6)
    array([1., 1.])
    """

    least_gain: Positive | None = None
    """End once 5 + n steps together lower the value by less than this share of its first size."""

    def decline(self, problem: ex.Differentiable[Answer]) -> str | None:
        return boxes_only(problem)

    def _steps(self, search: Search, point: Point) -> Iterator[Point]:
        box = search.set if isinstance(search.set, ex.Box) else None
        window, idle = 5 + min(point.x.size, 40), 0
        recent = deque([math.inf], maxlen=window + 1)
        least, root = (self.least_gain or 0.0) * abs(point.value), _fresh(point)
        while not (self.least_gain and recent[0] - point.value < least):
            w, step, room = _direction(root, point, box)
            step = step.reshape(point.x.shape)
            # A hair beyond the bound, so that the projection lands on it exactly.
            longest = min(room * (1 + 1e-12), search.stride(point, step))
            found, beyond = _weak_wolfe(search, point, step, longest, least / 100)
            # A step that fails at a kink still shows the other side, which turns the next one.
            if (other := found or beyond) is None or (idle := 0 if found else idle + 1) > window:
                return
            s, y = (other.x - point.x).ravel(), (other.gradient - point.gradient).ravel()
            if found:
                point = found
                yield point
            recent.append(point.value)
            if search.context.halted:
                return
            if len(root.left) >= MEMORY:
                root = _fresh(point)
            elif s @ y > 0:
                root.update(s, w, y)


def _fresh(point: Point) -> _Root:
    """A multiple of the identity whose first step has the length of x/10, or else 1."""
    reach = length(point.x) / 10 or 1.0
    return _Root(point.x.size, math.sqrt(reach / (length(point.gradient) or 1.0)))

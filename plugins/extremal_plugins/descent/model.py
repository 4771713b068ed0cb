"""The quadratic model of the objective at a point, in coordinates that make it diagonal."""

import math

import attrs
import numpy as np

import extremal as ex
from extremal.kit import Point, ritz
from extremal_plugins.descent.search import Search, length

WHOLE = 600
"""The most variables for which an oracle is asked for its whole Hessian."""

SMALL = 30
"""The most variables for which the Hessian is built from one action for each."""

SUBSPACE, RESIDUAL = 200, 1e-3
"""Beyond those, the largest Krylov subspace, and the accuracy of Newton's step that ends it."""

EXPLORED = 50
"""The dimension of the random Krylov subspace in which negative curvature is sought."""

NOTICEABLE = 1e-9
"""The relative fall in the value, or negative curvature, that rounding does not explain."""


@attrs.frozen
class Model:
    """f(x + y·basis) ≈ f(x) + Σ slopes·y + ½ Σ curvatures·y², on the free coordinates."""

    curvatures: ex.Array
    """Ascending."""
    slopes: ex.Array
    basis: ex.Array
    """Flattened steps, as rows. They are orthonormal after the oracle's scaling, if it is used."""
    shape: tuple[int, ...]

    def step(self, y: ex.Array) -> ex.Array:
        return (y @ self.basis).reshape(self.shape)

    def change(self, y: ex.Array) -> float:
        return float(y @ (self.slopes + self.curvatures * y / 2))


def model_at(search: Search, point: Point, *, scaled: bool = True, explore: bool = False) -> Model:
    """The model for a step, or with `explore`, one that looks for negative curvature."""
    x, g, free = point.x, point.gradient.ravel(), search.free(point).ravel()
    scaling = search.scaling if scaled else None
    forward, backward = scaling(x) if scaling else (np.asarray, np.asarray)

    def spread(rows: ex.Array) -> ex.Array:
        full = np.zeros((len(rows), x.size))
        full[:, free] = rows
        return np.asarray(forward(full) * free)

    def gather(vector: ex.Array) -> ex.Array:
        return np.asarray(backward(np.where(free, vector.ravel(), 0.0)[None])[0, free])

    def action(vector: ex.Array) -> ex.Array:
        return gather(search.oracle.hessian_action(x, spread(vector[None]).reshape(x.shape)))

    count, hessian = int(free.sum()), search.hessian
    if hessian is not None and x.size <= WHOLE:
        search.context.count()
        axes = spread(np.eye(count))
        H = np.nan_to_num(axes @ hessian(x) @ axes.T, posinf=0.0, neginf=0.0)
        curvatures, vectors = np.linalg.eigh(H)
        basis = vectors.T @ axes
    else:
        start = search.rng.normal(size=count) if explore else gather(g)
        size, residual = (EXPLORED, 0.0) if explore or count <= SMALL else (SUBSPACE, RESIDUAL)
        curvatures, vectors = ritz(action, start, size, residual)
        basis = spread(vectors)
    return Model(curvatures, basis @ np.where(free, g, 0.0), basis, x.shape)


def below_saddle(search: Search, point: Point) -> Point | None:
    """A lower point along the most negative curvature, or None if there is none to be seen."""
    model = model_at(search, point, explore=True)
    lowest = float(model.curvatures.min(initial=0.0))
    if lowest >= -NOTICEABLE * np.abs(model.curvatures).max(initial=0.0):
        return None
    direction = model.basis[0].reshape(model.shape)
    t = max(math.sqrt(abs(point.value / lowest)), max(length(point.x), 1.0) / length(direction))
    for _ in range(25):
        fall = -lowest * t * t / 8
        if fall <= NOTICEABLE * abs(point.value):
            break
        for sign in (1, -1):
            trial = point.moved(sign * t * direction, search.project)
            if trial.value < point.value - fall:
                return trial
        t /= 3
    return None

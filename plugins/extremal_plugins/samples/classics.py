"""The convex test functions that Lukšan and Vlček collected, with their starts and optima."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

import extremal as ex

Cut: TypeAlias = tuple[float, ArrayLike]

SHOR_WEIGHTS = np.array([1, 5, 10, 2, 4, 3, 1.7, 2.5, 6, 3.5])
SHOR_CENTERS = np.array(
    [
        [0, 2, 1, 1, 3, 0, 1, 1, 0, 1],
        [0, 1, 2, 4, 2, 2, 1, 0, 0, 1],
        [0, 1, 1, 1, 1, 1, 1, 1, 2, 2],
        [0, 1, 1, 2, 0, 0, 1, 2, 1, 0],
        [0, 3, 2, 2, 1, 1, 1, 1, 0, 0],
    ]
).T


def classics() -> dict[str, tuple[ex.Nonsmooth, float]]:
    """Each problem with its least value, to the digits that are published."""
    alternating = np.arange(1, 21) * np.repeat([1, -1], 10)
    hilbert = 1 / (np.arange(50) + np.arange(1, 51)[:, None])
    cases: dict[str, tuple[Callable[[ex.Array], Cut], ArrayLike, float]] = {
        "CB2": (_charalambous_bandler(2, 4), [1, -0.1], 1.9522245),
        "CB3": (_charalambous_bandler(4, 2), [2, 2], 2),
        "DEM": (_quadratics([0, 0, 1], [[5, 1], [-5, 1], [0, 4]], 0), [1, 1], -3),
        "QL": (_quadratics([1, 1, 1], [[0, 0], [-40, -10], [-10, -20]], [0, 40, 60]), [-1, 5], 7.2),
        "LQ": (_quadratics([0, 1], -np.ones((2, 2)), [0, -1]), [-0.5, -0.5], -math.sqrt(2)),
        "Mifflin1": (_quadratics([0, 20], [[-1, 0], [-1, 0]], [0, -20]), [0.8, 0.6], -1),
        "Wolfe": (_wolfe, [3, 2], -8),
        "Rosen-Suzuki": (_rosen_suzuki(), np.zeros(4), -44),
        "Shor": (_shor(), [0, 0, 0, 0, 1], 22.600162),
        "MAXQUAD": (_maxquad(), np.ones(10), -0.8414083),
        "MAXQ": (_quadratics(np.eye(20), np.zeros((20, 20)), 0), alternating, 0),
        "MAXL": (_largest(np.vstack([np.eye(20), -np.eye(20)])), alternating, 0),
        "Goffin": (_largest(50 * np.eye(50) - 1), np.arange(50) - 24.5, 0),
        "MXHILB": (_largest(np.vstack([hilbert, -hilbert])), np.ones(50), 0),
        "L1HILB": (_total(hilbert), np.ones(50), 0),
    }
    return {name: (ex.Nonsmooth(f, x0), least) for name, (f, x0, least) in cases.items()}


def _quadratics(A: ArrayLike, b: ArrayLike, c: ArrayLike) -> Callable[[ex.Array], Cut]:
    """max_i xᵀA_i x + b_i·x + c_i. Each A_i is a matrix, its diagonal, or a number."""
    forms, linear = np.asarray(A, float), np.asarray(b, float)

    def f(x: ex.Array) -> Cut:
        halves = forms @ x if forms.ndim == 3 else forms.reshape(len(forms), -1) * x
        values = (halves + linear) @ x + np.asarray(c)
        i = values.argmax()
        return values[i], 2 * halves[i] + linear[i]

    return f


def _largest(A: ex.Array) -> Callable[[ex.Array], Cut]:
    return lambda x: ((A @ x).max(), A[(A @ x).argmax()])


def _total(A: ex.Array) -> Callable[[ex.Array], Cut]:
    return lambda x: (np.abs(A @ x).sum(), np.sign(A @ x) @ A)


def _charalambous_bandler(p: int, q: int) -> Callable[[ex.Array], Cut]:
    def f(x: ex.Array) -> Cut:
        powers = np.array([p, q])
        with np.errstate(over="ignore"):
            growth = 2 * np.exp(x[1] - x[0])
        cuts = [
            (np.sum(x**powers), powers * x ** (powers - 1)),
            (np.sum((2 - x) ** 2), 2 * (x - 2)),
            (growth, np.array([-growth, growth])),
        ]
        return max(cuts, key=lambda cut: cut[0])

    return f


def _wolfe(point: ex.Array) -> Cut:
    x, y = point
    if x > abs(y):
        root = math.hypot(3 * x, 4 * y)
        return 5 * root, [45 * x / root, 80 * y / root]
    bend = min(x, 0.0)
    return 9 * x + 16 * abs(y) - bend**9, [9 - 9 * bend**8, 16 * np.sign(y)]


def _rosen_suzuki() -> Callable[[ex.Array], Cut]:
    squares = np.array([[0, 0, 0, 0], [1, 1, 1, 1], [1, 2, 1, 2], [1, 1, 1, 0]])
    linear = np.array([[0, 0, 0, 0], [1, -1, 1, -1], [-1, 0, 0, -1], [2, -1, 0, -1]])
    constants = [0, -80, -100, -50]
    return _quadratics(
        np.add([1, 1, 2, 1], 10 * squares), np.add([-5, -5, -21, 7], 10 * linear), constants
    )


def _shor() -> Callable[[ex.Array], Cut]:
    weights, centers = SHOR_WEIGHTS, SHOR_CENTERS
    return _quadratics(weights, -2 * weights[:, None] * centers, weights * (centers**2).sum(axis=1))


def _maxquad() -> Callable[[ex.Array], Cut]:
    k, i, j = np.ogrid[1:6, 1:11, 1:11]
    A = np.exp(np.minimum(i, j) / np.maximum(i, j)) * np.cos(i * j) * np.sin(k) * (i != j)
    A += (i == j) * (i / 10 * np.abs(np.sin(k)) + np.abs(A).sum(axis=2, keepdims=True))
    return _quadratics(A, -(np.exp(i / k) * np.sin(i * k))[..., 0], 0)

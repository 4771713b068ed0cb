"""Lower bounds on the cost of a gate, which hold for steps of any durations.

Each bound is a distance from the identity that a generator can raise only at a known speed. One is
‖log G‖_F. The others are the sum of the principal angles between S and G·S·G*, for a space S of
Hermitian matrices. If the cheap generators leave S in place, only the dear ones can pay for it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from extremal.problems.bundle.pieces import coordinates
from extremal.protocols import Array

STILL = 1e-9
"""A speed below this share of a generator's norm is rounding."""
LARGEST = 64
"""The dimension at which a space stops growing. Any space gives a valid bound."""
ARC = math.pi / 2
"""The most by which ‖log(U*G)‖_F exceeds ‖U − G‖_F, as a factor."""


class Limit(NamedTuple):
    """A distance from the identity."""

    distances: Array
    """Those of the targets."""
    price: float
    """The least cost of a unit of it."""
    speed: float
    """The most that it grows in a unit of time."""
    slack: float
    """The most that it changes for a unit of Frobenius distance."""


def least_cost(H: Array, costs: Array, target: Array, error: float, up_to_phase: bool) -> float:
    """No sequence that comes within `error` of the target costs less."""
    limits = _limits(H, costs, target[None], up_to_phase)
    return max([0.0, *(a.price * float(a.distances[0] - a.slack * error) for a in limits)])


def least_values(H: Array, costs: Array, targets: Array, duration: float, penalty: float) -> Array:
    """For each target, a lower bound on cost + penalty·error² within this duration."""
    bounds = np.zeros(len(targets))
    for distances, price, speed, slack in _limits(H, costs, targets, up_to_phase=False):
        least = np.maximum(distances - duration * speed, 0) / slack
        errors = np.clip(price * slack / (2 * penalty), least, distances / slack)
        bounds = np.maximum(bounds, price * (distances - slack * errors) + penalty * errors**2)
    return bounds


def _limits(H: Array, costs: Array, targets: Array, up_to_phase: bool) -> Iterator[Limit]:
    norms, n = np.linalg.norm(H, axis=(1, 2)), H.shape[1]

    def limit(distances: Array, speeds: Array, slack: float) -> Limit:
        moving = speeds > STILL * norms
        price = float(np.min(costs[moving] / speeds[moving])) if moving.any() else 0.0
        return Limit(distances, price, float(speeds.max()), ARC * slack)

    if not up_to_phase:
        yield limit(np.linalg.norm(np.angle(np.linalg.eigvals(targets)), axis=1), norms, 1.0)
    for S in _spaces(H[norms > 0], costs[norms > 0]):
        speeds = np.array([_split(S, 1j * (each @ S - S @ each))[1].sum() for each in H])
        pairs = (_split(S, U @ S @ U.conj().T) for U in targets)
        distances = np.array([np.arctan2(sines, cosines[::-1]).sum() for cosines, sines in pairs])
        yield limit(distances, speeds, math.sqrt(len(S) * n))


def _split(S: Array, moved: Array) -> tuple[Array, Array]:
    """The singular values of the parts of `moved` inside and outside the orthonormal S."""
    inside = coordinates(moved) @ coordinates(S).T
    outside = coordinates(moved) - inside @ coordinates(S)
    return np.linalg.svdvals(inside), np.linalg.svdvals(outside)


def _spaces(H: Array, costs: Array) -> Iterator[Array]:
    """What each generator spans; and what the cheap ones make of each, and of themselves.

    The cheap ones are those below the largest jump in the cost of a unit of angle.
    """
    norms = np.linalg.norm(H, axis=(1, 2))
    H, prices = H / norms[:, None, None], costs / norms
    yield from H[:, None]
    if len(levels := np.unique(prices)) > 1:
        cheap = H[prices <= levels[np.argmin(levels[:-1] / levels[1:])]]
        yield from (_orbit(seed, cheap) for seed in (cheap, *cheap[:, None]))


def _orbit(S: Array, H: Array) -> Array:
    """An orthonormal basis of the least space that holds S, and that each i[H, ·] keeps."""
    size, shape = 0, H.shape[1:]
    while True:
        _, singular, rows = np.linalg.svd(coordinates(S), full_matrices=False)
        basis = rows[singular > math.sqrt(STILL) * singular[0]][:LARGEST]
        S = np.ascontiguousarray(basis).view(complex).reshape(-1, *shape)
        if len(S) in (size, LARGEST):
            return S
        size, S = len(S), np.concatenate([S, *(1j * (each @ S - S @ each) for each in H)])

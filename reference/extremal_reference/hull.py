"""Extreme points of a set, and the point of their hull that is nearest to the origin."""

import numpy as np

import extremal as ex


def farthest(convex_set: ex.ConvexSet, v: ex.Array) -> ex.Array:
    """The extreme point along each row of v: the gradient of the support function."""
    v = v / np.maximum(np.linalg.norm(v, axis=1, keepdims=True), 1e-300)
    slopes = [
        convex_set.support(v + h) - convex_set.support(v - h) for h in 1e-6 * np.eye(v.shape[1])
    ]
    return np.transpose(slopes) / 2e-6


def nearest_in_hull(points: ex.Array, weights: ex.Array) -> ex.Array:
    """Move the weights to the point of the affine hull nearest to 0, dropping any that reach 0."""
    used = np.append(weights[:-1] > 0, True)
    while True:
        first, *others = points[used]
        edges = np.reshape(others, (-1, len(first))) - first
        along = np.linalg.lstsq(edges.T, -first)[0]
        best = np.zeros(len(points))
        best[used] = [1 - along.sum(), *along]
        if best.min() >= 0:
            return best
        shares = np.where(best < 0, weights / np.maximum(weights - best, 1e-300), np.inf)
        weights = np.maximum(weights + shares.min() * (best - weights), 0)
        weights[shares.argmin()], used[shares.argmin()] = 0, False

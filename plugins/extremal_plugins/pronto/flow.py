"""The exponential of one interval with its exact derivatives, and sweeps of it through time.

All is real, and states are rows: x moves to x·exp(A), with A = Σ c_j·G_j for the interval's
exponents c. A *jet* is a stack of blocks of rows: the state, then its derivatives by c_1 … c_m,
then its second derivatives for i ≥ j. Differentiating the Taylor series term by term couples the
blocks: a *link* (to, j, source) says that block `to` gains block `source` times G_j.

These functions are compiled, and also run as they are where numba does not.
"""

import math
from functools import cache

import numpy as np

from extremal import Array
from extremal.kit import Index

TRUNCATION = 1e-17
"""The series ends before a term that is certainly smaller than this."""

LONGEST_STEP = 2.0
"""The largest ‖A‖ for one series. Its terms then cancel no more than one digit."""


@cache
def links_for(controls: int, order: int) -> Index:
    """The links of a jet with derivatives up to `order`, sorted by the block that gains."""
    links = [(j, j, 0) for j in range(1, controls + 1)] if order else []
    if order == 2:
        for pair, (i, j) in enumerate(np.transpose(np.tril_indices(controls)) + 1, controls + 1):
            links += [(pair, i, j), (pair, j, i)]
    return np.array(links, np.int64).reshape(-1, 3)


def add(target: Array, factor: float, source: Array) -> None:
    """target += factor·source, for contiguous arrays of one size."""
    flat = target.reshape(-1)
    flat += factor * source.reshape(-1)


def flow(G: Array, norms: Array, exponents: Array, links: Index, x: Array) -> Array:
    """The jet of x·exp(A). `norms` bounds the G_j."""
    rows, width = x.shape
    size = 0.0
    for j in range(len(G)):
        size += abs(exponents[j]) * norms[j]
    steps = max(math.ceil(size / LONGEST_STEP), 1)
    # Many steps cost more than it does to halve the interval, and square its whole propagator.
    halvings = math.ceil(math.log2(steps)) if steps * rows > 2 * width else 0
    fraction = 0.5**halvings if halvings else 1 / steps
    A = np.zeros((width, width))
    for j in range(len(G)):
        add(A, fraction * exponents[j], G[j])
    blocks = links[-1, 0] + 1 if len(links) else 1
    jet = np.zeros((blocks, rows, width))
    if not halvings:
        add(jet[0], 1.0, x)
        for _ in range(steps):
            _series(A, G, links, jet, size * fraction, fraction)
        return jet
    whole = np.zeros((blocks, width, width))
    for i in range(width):
        whole[0, i, i] = 1.0
    _series(A, G, links, whole, size * fraction, fraction)
    for _ in range(halvings):
        whole = _squared(whole, links)
    for block in range(blocks):
        np.dot(x, whole[block], jet[block])
    return jet


def _series(A: Array, G: Array, links: Index, jet: Array, size: float, fraction: float) -> None:
    """Move a jet, in place, through the `fraction` of the interval that A stands for."""
    blocks, rows, width = jet.shape
    term, following, product = jet.copy(), np.empty(jet.shape), np.empty((rows, width))
    # Each derivative takes one factor ‖A‖ from a term, so its series is one term longer.
    spare = 0 if blocks == 1 else 1 if blocks == len(G) else 2
    power, bound, factor = 0, 1.0, 1.0
    while bound > TRUNCATION:
        np.dot(term.reshape(blocks * rows, width), A, following.reshape(blocks * rows, width))
        for link in range(len(links)):
            np.dot(term[links[link, 2]], G[links[link, 1]], product)
            add(following[links[link, 0]], fraction, product)
        power += 1
        factor /= power
        add(jet, factor, following)
        term, following = following, term
        if power >= spare:
            bound *= size / (power + 1 - spare)


def _squared(jet: Array, links: Index) -> Array:
    """The jet of a propagator's square, by the product rule."""
    square = np.empty(jet.shape)
    for block in range(len(jet)):
        np.dot(jet[block], jet[0], square[block])
    for block in range(1, len(jet)):
        add(square[block], 1.0, np.dot(jet[0], jet[block]))
    for link in range(len(links)):
        if links[link, 2]:
            add(square[links[link, 0]], 1.0, np.dot(jet[links[link, 2]], jet[links[link, 1]]))
    return square


def sweep(
    G: Array,
    norms: Array,
    exponents: Array,
    links: Index,
    states: Array,
    first: Array,
    partners: Array,
    second: Array,
    direction: int,
) -> None:
    """Carry `states`, of shape (times, members, rows, width), across every interval.

    Each state gains its predecessor's image, so what it holds beforehand is a source term. The
    `direction` is 1 to go forwards, −1 to go backwards, and 0 to replace the state at the start of
    each interval by its own image. `first` gains the derivatives by the controls' exponents, as
    (intervals, controls, members, rows, width). Of the second derivatives only the inner products
    with `partners` are kept: `second` gains them, as (intervals, pairs).
    """
    intervals, controls = len(exponents), G.shape[1] - 1
    for count in range(intervals):
        k = intervals - 1 - count if direction < 0 else count
        origin = k + 1 if direction < 0 else k
        for member in range(len(G)):
            jet = flow(G[member], norms[member], exponents[k], links, states[origin, member])
            if direction == 0:
                states[origin, member].fill(0.0)
            add(states[origin + direction, member], 1.0, jet[0])
            for block in range(1, len(jet)):
                if block <= controls:
                    add(first[k, block - 1, member], 1.0, jet[block])
                else:
                    partner = partners[k + 1, member].reshape(-1)
                    second[k, block - 1 - controls] += np.dot(jet[block].reshape(-1), partner)

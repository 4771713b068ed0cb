"""Geometric programs with integers, by branch and bound."""

import heapq
import itertools
import math
from collections.abc import Iterator
from functools import partial

import attrs
import numpy as np

import extremal as ex
from extremal.lifts import ConeProgram
from extremal_plugins.conic import search
from extremal_plugins.conic.method import Method, fixed
from extremal_plugins.conic.relaxation import Step


def steps(method: Method, program: ConeProgram) -> Iterator[Step]:
    """Better and better answers to any program, until there is nothing more to try."""
    return _branch(method, program) if len(program.logarithms) else search.steps(method, program)


def _branch(method: Method, program: ConeProgram) -> Iterator[Step]:
    """Branch and bound, best first. In logarithms a whole number is no linear constraint."""
    columns, order = program.logarithms, itertools.count()
    best, level, settled, tried = None, math.inf, math.inf, set[bytes]()
    nodes = [(-math.inf, next(order), np.ones(len(columns)), np.full(len(columns), np.inf))]
    yield Step()
    while nodes:
        bound, _, low, high = heapq.heappop(nodes)
        node = _within(program, low, high)
        step = method.settle(search.steps(method, node), lambda step: step.error <= method.tol / 10)
        if step.status is ex.Status.UNBOUNDED:
            yield step
        if step.status is not ex.Status.INFEASIBLE:
            bound = max(bound, method.bound(node, step))
            guess = low if step.x is None else np.clip(np.exp(step.x[columns]), low, high)
            if (values := np.rint(guess)).tobytes() not in tried:
                point, found = method.complete(
                    program, columns, np.log(values), partial(search.steps, method)
                )
                tried.add(values.tobytes())
                best, level = (point.x, found) if found < level else (best, level)
            if (low == high).all() or bound >= level - method.tol / 2:
                settled = min(settled, bound)
            else:
                for child in _split(guess, low, high):
                    heapq.heappush(nodes, (bound, next(order), *child))
        lowest = min(settled, nodes[0][0] if nodes else math.inf)
        if best is None and lowest == math.inf:
            yield Step(status=ex.Status.INFEASIBLE)
        yield method.report(best, level, lowest)


def _within(program: ConeProgram, low: ex.Array, high: ex.Array) -> ConeProgram:
    """The relaxation in which the whole numbers of a geometric program lie between bounds."""
    columns, tight = program.logarithms, low == high
    bounded = attrs.evolve(
        program.within(columns, np.log(low), np.log(high)), logarithms=columns[:0]
    )
    return fixed(bounded, columns[tight], np.log(low[tight]))


def _split(guess: ex.Array, low: ex.Array, high: ex.Array) -> Iterator[tuple[ex.Array, ex.Array]]:
    """Two halves, cut at the entry that rounding would change by the largest factor."""
    k = np.argmax(np.where(low < high, np.abs(np.log(np.rint(guess) / guess)), -1))
    last, chosen = min(math.floor(guess[k]), high[k] - 1), np.arange(len(low)) == k
    yield low, np.where(chosen, last, high)
    yield np.where(chosen, last + 1, low), high

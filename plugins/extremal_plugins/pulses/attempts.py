"""Follows a method until its cost has settled, and towards a goal tries other starts."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import count, islice
from typing import NamedTuple, Protocol

import numpy as np

import extremal as ex
from extremal import Array
from extremal.kit.pulses import Simulation, with_phase, without_jumps
from extremal_plugins.pulses.system import Problem

SETTLED, SETTLED_SHORT = 1e-7, 1e-4
"""A run has settled if a window of iterations lowers its cost by less than the first share of that
cost; or with a goal, by less than the second share of what is still missing."""

HORIZON = 8
"""A run is set aside if so many more windows like its last would not reach the goal."""

SAME, AGREEING = 1e-2, 4
"""Restarts end once so many runs have ended within this share of the best infidelity."""

RESTARTING = 0.6
"""The share of the iterations after which no new run begins."""

MOST_PHASES = 4
"""The global phases of a gate that are aimed at in a row."""

HEAVY = 512
"""From so many numbers in the state of an open system on, a run begins on kets."""

SEEDS = 1_000_003
"""The stride between the seeds of restarts, so that those of neighbouring seeds differ."""


class Point(Protocol):
    """A pulse that a method has evaluated."""

    @property
    def pulse(self) -> Array: ...
    @property
    def value(self) -> float: ...
    @property
    def infidelity(self) -> float: ...
    @property
    def certificate(self) -> float: ...


class Visit(NamedTuple):
    """Where a method stands."""

    point: Point
    leaving: bool = False
    """Whether it is a saddle that the method is about to leave."""
    remark: str = ""
    """What to tell the user if the run ends here."""


class Method(NamedTuple):
    """A way down for one problem."""

    visits: Callable[[Array], Iterator[Visit]]
    """Points of falling cost, from a pulse on."""
    window: int
    """The iterations over which its progress is judged."""


def until_settled(method: Method, pulse: Array) -> Iterator[Visit]:
    """The visits, for as long as the cost or the certificate falls."""
    values, least, window = [], [math.inf], 3 * method.window
    for visit in method.visits(pulse):
        yield visit
        values.append(visit.point.value)
        least.append(min(least[-1], visit.point.certificate))
        is_stuck = len(values) > window and least[-1] > least[-1 - window] / 2
        if is_stuck and values[-1 - window] - values[-1] <= SETTLED * values[-1]:
            return


class _Run:
    """The visits from one start. It can be set aside, and taken up again."""

    def __init__(self, method: Method, pulse: Array, goal: float) -> None:
        self.visits, self.window, self.goal = method.visits(pulse), method.window, goal
        self.pulse, self.values, self.infidelities = pulse, [math.inf], [math.inf]

    def follow(self, *, patiently: bool) -> Iterator[Visit]:
        while not self._is_over(patiently) and (visit := next(self.visits, None)):
            self.pulse = visit.point.pulse
            self.values.append(visit.point.value)
            self.infidelities.append(visit.point.infidelity)
            yield visit

    def _is_over(self, patiently: bool) -> bool:
        if not (now := self.infidelities[-1]) > self.goal:
            return True
        if len(self.values) <= self.window + 1:
            return False
        then, fall = (
            self.infidelities[-1 - self.window],
            self.values[-1 - self.window] - self.values[-1],
        )
        # While the fidelity is small, its growth by a factor is the progress.
        gain = _log_odds(then) - _log_odds(now)
        if patiently:
            return max(2 * fall, then - now) <= SETTLED_SHORT * (now - self.goal) and gain < SAME
        return (now < 1 and HORIZON * gain < math.log(now / self.goal)) or fall <= 0


def _log_odds(infidelity: float) -> float:
    tiny = np.finfo(float).tiny
    return math.log(max(infidelity, tiny) / max(1 - infidelity, tiny))


class Attempts:
    """Runs towards a goal, each from a start of its own. The best goes on to its end.

    A run may begin on an easier problem. It then yields None for each iteration, and `ahead` is
    its pulse.
    """

    def __init__(
        self, problem: Problem, method: Callable[[Problem], Method], goal: float, seed: int
    ) -> None:
        self.problem, self.method, self.goal, self.seed = problem, method, goal, seed
        self.ahead: Array | None = None
        self.count = 0
        """The runs begun so far."""
        self._spent = 0

    def visits(self, pulse: Array, restarts: int, max_iter: int) -> Iterator[Visit | None]:
        """Those of all the runs, one after the other."""
        method, ends = self.method(self.problem), list[float]()
        run = self._best = _Run(method, pulse, self.goal)
        yield next(run.follow(patiently=True))
        for start, easier in islice(self._starts(pulse), restarts + 1):
            self.count += 1
            if easier is not None:
                yield from self._prepare(easier, start)
            if easier is not None or ends:
                run = _Run(method, start if self.ahead is None else self.ahead, self.goal)
                self.ahead = None
            for visit in run.follow(patiently=False):
                self._spent += 1
                yield visit
            self._best = min(self._best, run, key=lambda each: each.values[-1])
            ends.append(run.infidelities[-1])
            agreeing = np.isclose(ends, self._best.infidelities[-1], rtol=SAME, atol=0).sum()
            if self._spent > RESTARTING * max_iter or agreeing >= AGREEING + len(self._turns):
                break
        yield from self._best.follow(patiently=True)

    def _prepare(self, easier: Problem, start: Array) -> Iterator[None]:
        # 1 − |z|² is at most twice 1 − Re z.
        goal = self.goal / (2 if easier.phase_sensitive else 1)
        for visit in _Run(self.method(easier), start, goal).follow(patiently=False):
            self.ahead, self._spent = visit.point.pulse, self._spent + 1
            yield None

    def _starts(self, pulse: Array) -> Iterator[tuple[Array, Problem | None]]:
        """The pulse for each run, and the problem to begin on, if that is another."""
        problem, seeds = self.problem, count(self.seed + SEEDS, SEEDS)
        kets = without_jumps(problem) if problem.dynamics.initial.size >= HEAVY else None
        yield pulse, kets
        while True:
            if isinstance(problem, ex.GatePulse) and self._turns:
                nearest = _nearest_phase(problem, self._best.pulse)
                for turn in self._turns:
                    yield problem.random_pulse(next(seeds)), with_phase(problem, nearest + turn)
            yield problem.random_pulse(next(seeds)), kets

    @cached_property
    def _turns(self) -> list[float]:
        """From one global phase at which a gate can be met to the others.

        Controls without a trace leave det U as it is, so U can only be one of d multiples of the
        gate. A run heads for the nearest, which may be out of reach in the time given.
        """
        problem = self.problem
        if not isinstance(problem, ex.GatePulse) or not problem.dynamics.aim.is_squared:
            return []
        if problem.local_phases or (d := len(problem.target)) < len(problem.subspace):
            return []
        steps = sorted(range(1, d), key=lambda k: min(k, d - k))
        return [2 * math.pi * k / d for k in steps[:MOST_PHASES]]


def _nearest_phase(problem: ex.GatePulse, pulse: Array) -> float:
    """The phase of the multiple of the gate that has U's determinant, and is closest to U."""
    block = problem.dynamics.target.conj().T @ Simulation(problem, pulse).states[-1, 0]
    own, d = np.angle(np.trace(block)), len(block)
    return float(own + np.angle(np.linalg.slogdet(block)[0] * np.exp(-1j * d * own)) / d)

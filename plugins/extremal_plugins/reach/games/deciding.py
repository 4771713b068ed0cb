"""Decides the starts that a value leaves open, on ever finer grids."""

import attrs
import numpy as np

import extremal as ex
from extremal import kit
from extremal.kit.reach import Gust, Planes, Strategy
from extremal_plugins.reach.engine import Shape
from extremal_plugins.reach.games.cells import cells_of
from extremal_plugins.reach.games.losing import losers, planes_of
from extremal_plugins.reach.games.winning import strategy_for, winners

FEWEST_CELLS, REFINEMENT = 32, 4
DIRECTIONS = 8
"""The normals of a polygon for each cell of the grid, up to `MOST_DIRECTIONS`."""
MOST_DIRECTIONS = 2048
TIMES = 8
"""The times of arrival that are tried in a tube, on the coarsest grid."""
NUMBERS = 1 << 23
"""The most entries of a strategy."""
GUST_TOLERANCE = 1e-3


class _Game:
    """The evidence so far for each start."""

    def __init__(self, result: ex.ReachResult, problem: ex.Reach, context: ex.Context) -> None:
        self.problem, self.context, count = problem, context, len(problem.points)
        self.open = np.flatnonzero(result.outcome == "unknown")
        self.strategies: list[Strategy | None] = [None] * count
        self.refutations: list[Planes | Gust | None] = [None] * count

    def settle(self, decided: kit.Mask, evidence: Strategy | Planes | Gust) -> None:
        """Close some of the open starts."""
        for row in self.open[decided]:
            if isinstance(evidence, Strategy):
                self.strategies[row] = evidence
            else:
                self.refutations[row] = evidence
        self.open = self.open[~decided]

    @property
    def over(self) -> bool:
        """Whether there is nothing left to do, or no time."""
        return not len(self.open) or self.context.halted is not None

    def play(self, time: float, count: int) -> None:
        """Try both sides on one grid."""
        some, context = self.problem.take(self.open), self.context
        cells = cells_of(some, time, count)
        if not (np.isfinite(cells.means).all() and np.isfinite(cells.ends).all()):
            return
        if some.after == some.horizon:
            planes = planes_of(some, cells, min(DIRECTIONS * count, MOST_DIRECTIONS))
            self.settle(losers(some, planes, cells, context), planes)
        for target in some.targets:
            if not self.over and (strategy := strategy_for(some, target, cells, context)):
                self.settle(winners(strategy, self.problem.points[self.open], context), strategy)

    def blow(self) -> None:
        """Try the constant disturbances at the extremes of each coordinate."""
        q, D = self.problem.system.q, self.problem.disturbances
        assert D is not None
        shape, axes = Shape.of(D, q, self.context, "disturbances"), np.eye(q)
        for d in np.unique(shape.project(shape.extreme(np.vstack([axes, -axes]))), axis=0):
            if not self.over:
                known = self.problem.take(self.open).against(d)
                result = self.context.solver(known, role="gust", tol=GUST_TOLERANCE)(known)
                self.settle(result.value > GUST_TOLERANCE * known.scales(), Gust(d, result))


def decided(
    problem: ex.Reach, result: ex.ReachResult, most_cells: int, context: ex.Context
) -> ex.ReachResult:
    """The result with a strategy or a refutation for as many starts as grids up to this allow."""
    game, system = _Game(result, problem, context), problem.system
    count = max(system.fewest_cells(problem.horizon), FEWEST_CELLS)
    times = np.unique(np.linspace(problem.after, problem.horizon, TIMES + 1))[::-1].tolist()
    try:
        if result.bound == "none":
            game.blow()
        while problem.targets and count <= most_cells and not game.over:
            cells, before = len(system.widths(count)), len(game.open)
            if cells * (system.n**2 + cells * system.m) > NUMBERS:
                break
            for time in times:
                if not game.over:
                    game.play(time, count)
            # Only in the plane, and for one time, do both sides tend to the true set.
            if len(game.open) == before and (system.n > 2 or problem.tube) and count > FEWEST_CELLS:
                break
            count = (
                count * REFINEMENT if count == most_cells else min(count * REFINEMENT, most_cells)
            )
            times = times[::2]
    except KeyboardInterrupt:
        context.halt(ex.Status.INTERRUPTED)
    return attrs.evolve(
        result,
        strategies=tuple(game.strategies),
        refutations=tuple(game.refutations),
        status=(context.halted if len(game.open) else None) or result.status,
    )

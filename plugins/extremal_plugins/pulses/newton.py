"""Q-PRONTO: Newton's method on the pulse, with the descent direction from a Riccati recursion."""

from collections.abc import Iterator

import attrs

from extremal.kit.options import checked
from extremal_plugins.pulses.damping import Damping
from extremal_plugins.pulses.model import Model
from extremal_plugins.pulses.runs import PulseSolver, Visit
from extremal_plugins.pulses.saddles import is_idle, is_saddle, way_down
from extremal_plugins.pulses.search import PUBLISHED, Step, search
from extremal_plugins.pulses.system import Problem
from extremal_plugins.pulses.trajectory import Trajectory

LARGEST_STATE = 4096
"""The Riccati matrix is dense, with a row for each real number in the state."""

MOST_BYTES = 8 << 30
"""For the propagators and the derivatives of all the intervals."""

SADDLE = "the pulse is a saddle of the cost, as a symmetric guess may give; escape=True goes lower"


@attrs.frozen(kw_only=True, field_transformer=checked)
class Pronto(PulseSolver):
    """Algorithm 1 of Shao, Combes, Hauser and Nicotra, for the exactly discretised cost."""

    published: bool = False
    """Leave out the damping and the corrections, and search with the paper's α and β."""
    escape: bool = False
    """Go on from every saddle. By default, one to which the problem's own guess leads is kept and
    named in the result's detail, unless it leaves the task undone or misses `infidelity`."""

    def decline(self, problem: Problem) -> str | None:
        size = len(problem.drift) * problem.dynamics.initial.nbytes // 8
        if size > LARGEST_STATE:
            return f"the state has {size} real numbers, and the limit is {LARGEST_STATE}"
        intervals, controls = problem.shape
        needed = 2 * intervals * (problem.dynamics.generators[:, 0].nbytes + 32 * controls * size)
        if needed > MOST_BYTES:
            return f"it would need {needed >> 30} GiB, and the limit is {MOST_BYTES >> 30}"
        return None

    def _points(self, start: Trajectory) -> Iterator[Visit]:
        has_goal = self.infidelity is not None
        advance = _published if self.published else Damping(start, has_goal=has_goal).advance
        insists = self.escape or has_goal or start.system.problem.guess is None
        point: Trajectory | None = start
        while point is not None:
            if self._is_enough(point) or not self._is_stationary(point):
                yield Visit(point)
                step = advance(Model(point))
                point = None if step is None else step.point
            elif insists or is_idle(point):
                lower = way_down(Model(point), self.seed)
                yield Visit(point, leaving=lower is not None)
                point, insists = lower, True
            else:
                yield Visit(point, remark=SADDLE if is_saddle(Model(point)) else "")
                return


def _published(model: Model) -> Step | None:
    """Newton's direction or else the quasi-Newton one, then the cap and Armijo's rule."""
    direction = model.direction(0.0, exact=True) or model.direction(0.0, exact=False)
    return direction and search(model.point, direction, PUBLISHED)

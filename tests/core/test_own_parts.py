"""A set of one's own serves wherever a built-in one does, through `registry=` or `using=`."""

import pickle

import attrs
import cloudpickle
import numpy as np
import pytest

import extremal as ex

CART, TARGET = [[0, 1], [0, 0]], np.array([3.0, 0.5])
SLOPES, OFFSETS = [[1, 0], [0, 1], [-1, -1], [0.1, 0.1]], [0, 0, 0, 5]


@attrs.frozen
class Cube(ex.ConvexSet):
    def support(self, v):
        return np.abs(v).sum(axis=-1)

    def excess(self, x):
        return np.abs(x).max(axis=-1) - 1


@attrs.frozen
class OnCube:
    half: float = 1.0

    def bind(self, cube, context):
        return lambda z: np.clip(z, -self.half, self.half)


def bowl(domain):
    value, gradient = (lambda x: np.sum((x - TARGET) ** 2)), lambda x: 2 * (x - TARGET)
    return ex.Smooth(value, gradient, [0, 0], domain=domain)


def cone(x):
    return np.abs(x - TARGET).sum(), np.sign(x - TARGET)


POSED = {
    "target": lambda C: ex.Reach(CART, [0, 1], ex.Ball(), C, np.tile([5, 1], (300, 1)), 1),
    "controls": lambda C: ex.Reach(CART, [0, 1], C, ex.Ball(), [5, 1], 1),
    "arrival": lambda C: ex.MinimumTime(CART, [0, 1], ex.Ball(), C, [5, 0], 9),
    "smooth": bowl,
    "nonsmooth": lambda C: ex.Nonsmooth(cone, [0, 0], domain=C),
    "master": lambda C: ex.BundleMaster(SLOPES[:2], [0, 1], [0, 0], step=9, domain=C),
    "importance": lambda C: ex.Importance(SLOPES, OFFSETS, C),
    "pruning": lambda C: ex.Pruning(SLOPES, OFFSETS, C),
    "closest": lambda C: ex.ClosestPoint(C, TARGET),
    "front": lambda C: ex.HamiltonJacobi(ex.Support(C), ex.HalfSquaredNorm(), TARGET, 1),
}


@pytest.fixture(params=["registry", "using"])
def parts(request, registry_with):
    if request.param == "using":
        return {"using": {"projection": OnCube()}}
    return {"registry": registry_with("projection", Cube, OnCube)}


@pytest.mark.parametrize("pose", POSED.values(), ids=POSED)
def test_a_cube_of_ones_own_gives_what_the_built_in_box_gives(pose, parts):
    problem, expected = pose(Cube()), ex.solve(pose(ex.Box(-1, 1)))
    result = ex.solve(problem, **parts)
    assert result.value == pytest.approx(expected.value, rel=1e-4, abs=1e-6)
    assert ex.verify(problem, result).ok
    assert ex.verify(*pickle.loads(cloudpickle.dumps((problem, result))), **parts).ok
    assert type(result.used) is dict


def test_a_wrong_projection_does_not_get_to_judge_its_own_answer():
    with pytest.warns(ex.ConvergenceWarning):
        result = ex.solve(bowl(ex.Ball(np.inf)), using={"projection": OnCube(0.9)})
    assert not ex.verify(bowl(ex.Ball(np.inf)), result).ok


def test_the_lower_bound_of_a_gain_comes_from_the_registry_of_its_run(registry_with):
    asked = []

    class Spy:
        def decline(self, problem):
            asked.append(problem.is_state_feedback)
            return "it only listens"

        def solve(self, problem, context): ...

    registry = registry_with("solver", "LQR", Spy, priority=200)
    result = ex.solve(ex.LQR(-np.eye(2), [1, 1], 1, 1, C=[1, 0]), registry=registry)
    asked.clear()
    assert result.lower_bound < result.value
    assert asked == [True]

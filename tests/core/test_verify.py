"""What `verify` demands of every family."""

import threading
import warnings

import attrs
import pytest

import extremal as ex
from extremal.basics.quiet import silenced
from extremal.testing import unchecked_fields

POINT = ex.ClosestPoint(ex.Ball(), [3, 4])


@pytest.mark.parametrize("tolerance", [1.0, 30.0, float("inf")])
def test_a_tolerance_of_one_or_more_proves_nothing(tolerance):
    assert not ex.verify(POINT, attrs.evolve(ex.solve(POINT), tolerance=tolerance)).ok


def test_a_converged_result_cannot_state_a_certificate_above_its_tolerance():
    assert not ex.verify(POINT, attrs.evolve(ex.solve(POINT), certificate=0.5)).ok


def test_the_fields_that_a_problem_forgets_to_check_are_named():
    @attrs.frozen(kw_only=True)
    class RootResult(ex.Result):
        slope: float

    @attrs.frozen
    class Root:
        result_type = RootResult

        def evidence(self, result, tol):
            yield ex.Evidence("residual", abs(result.x**2 - 4) + abs(result.value), tol)

    right = RootResult(
        x=2.0, value=0.0, slope=4.0, status=ex.Status.CONVERGED, certificate=0.0, tolerance=1e-9
    )
    assert unchecked_fields(Root(), right) == ["slope", "status"]
    with pytest.raises(ex.InputError, match="must pass verify"):
        unchecked_fields(Root(), attrs.evolve(right, x=3.0))


def test_a_pruning_that_may_have_lost_everything_warns():
    with pytest.warns(ex.ConvergenceWarning, match="more than the function's range"):
        ex.solve(ex.GateSynthesis([[[0, 1], [1, 0]], [[1, 0], [0, -1]]], 1, 0.8, 6, 50, keep=1))


def test_silencing_one_thread_leaves_the_warnings_of_others():
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        with silenced():
            warnings.warn("mine", stacklevel=1)
            other = threading.Thread(target=warnings.warn, args=["theirs"])
            other.start()
            other.join()
        warnings.warn("later", stacklevel=1)
    assert [str(each.message) for each in seen] == ["theirs", "later"]

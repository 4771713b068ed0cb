import pytest

import extremal as ex
from extremal.testing import checks, samples, unchecked_fields


@pytest.mark.parametrize("check", checks(), ids=str)
def test_every_registered_implementation_obeys_the_laws(check):
    check()


PROBLEMS = {name: each for name, each in samples(object).items() if hasattr(each, "evidence")}


@pytest.mark.parametrize("name", PROBLEMS)
def test_verify_rejects_a_change_to_any_field_of_a_result(name):
    problem = PROBLEMS[name]
    # The mixtures in a pruning's proof are normalised, so other weights can prove the same.
    allowed = {"weights"} if isinstance(problem, ex.Pruning) else set()
    assert set(unchecked_fields(problem, ex.solve(problem))) <= allowed

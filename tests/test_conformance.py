import pytest

from extremal.testing import checks


@pytest.mark.parametrize("check", checks(), ids=str)
def test_every_registered_implementation_obeys_the_laws(check):
    check()

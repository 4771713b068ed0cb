"""What every built-in problem and implementation declares."""

import inspect
from importlib import import_module

import attrs
import pytest

import extremal as ex
from extremal import capabilities
from extremal.testing import samples

RECORDS = ex.implementations()
CLASSES = {type(each) for each in samples(object).values() if isinstance(each, ex.Problem)}
BAD = {"tol": [0, "small", float("nan")], "max_iter": [0, 1.5], "seed": [-1], "threads": [0, True]}
BAD |= {
    "compiled": [1],
    "descent": [1],
    "max_cuts": [1],
    "rule": ["armijo", 3],
    "method": ["Brent"],
}


@pytest.mark.parametrize("cls", sorted(CLASSES, key=str), ids=lambda cls: cls.__name__)
def test_answer_takes_a_candidate_a_tolerance_and_a_reason_to_stop(cls):
    assert issubclass(cls, capabilities.Answers)
    assert cls.answer.__doc__
    arguments = inspect.signature(cls.answer).parameters
    keywords = {name for name, each in arguments.items() if each.kind == each.KEYWORD_ONLY}
    assert keywords >= {"tol", "otherwise"}
    assert all(arguments[name].default is not inspect._empty for name in keywords - {"tol"})


@pytest.mark.parametrize("record", RECORDS, ids=str)
def test_a_bad_option_is_refused_by_name(record):
    cls = record.load()
    assert attrs.has(cls)
    for option in attrs.fields_dict(cls).keys() & BAD.keys():
        for value in BAD[option]:
            with pytest.raises(ex.InputError, match=f"^{option} must be"):
                cls(**{option: value})


def test_each_built_in_class_has_one_short_import():
    for record in (r for r in RECORDS if r.plugin == "extremal_plugins"):
        family, cls = import_module(".".join(record.target.split(".")[:2])), record.load()
        assert getattr(family, cls.__name__) is cls
        assert cls.__name__ in set(family.__all__) & set(dir(family))


def test_a_short_import_loads_neither_cvxpy_nor_numba(python):
    code = "import sys; from extremal_plugins.hopf import PrimalDual; print(*sys.modules)"
    loaded = python("-c", code).stdout.split()
    assert "extremal_plugins.hopf.solvers" in loaded
    assert not {"cvxpy", "numba"} & set(loaded)


def test_an_oracle_shows_its_capabilities_through_the_context():
    oracle = ex.Context().oracle(ex.LQR(-1, 1, 1, 1))
    assert isinstance(oracle, capabilities.HasHessian)
    assert inspect.getattr_static(oracle, "scaling")
    smooth = ex.Context().oracle(ex.Smooth(sum, lambda x: x, [1]))
    assert not isinstance(smooth, capabilities.HasHessian)

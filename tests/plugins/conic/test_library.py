"""The programs of CBLIB, against their published optima."""

import json
import runpy
from pathlib import Path

import clarabel
import numpy as np
import pytest

import extremal as ex

SHARED = Path(__file__).parents[3].parent / "shared"
FOLDER = SHARED / "data" / "conic"
if not FOLDER.exists():
    pytest.skip("../shared/data/conic is absent", allow_module_level=True)

OPTIMA = json.loads((FOLDER / "optima.json").read_text("utf-8"))
read_cbf = runpy.run_path(str(SHARED / "tools" / "cbf.py"))["read_cbf"]


def check(name, rel, using=None, **keywords):
    model = read_cbf(FOLDER / f"{name}.cbf.gz")
    problem = ex.Conic(model, **keywords)
    result = ex.solve(problem, using=using)
    assert result.value == pytest.approx(OPTIMA[name], rel=rel)
    assert ex.verify(problem, result).ok
    for constraint in model.constraints:
        if len(constraint.args) == 3:
            x, y, z = (argument.value for argument in constraint.args)
            assert np.all(y * np.exp(x / y) - z <= 1e-6 * np.maximum(z, 1))
        else:
            assert np.max(constraint.violation()) <= 1e-6


@pytest.mark.parametrize("family", ["pade", "agm"])
@pytest.mark.parametrize("name", [name for name in OPTIMA if not name.startswith("syn")])
def test_a_continuous_program_is_solved_without_an_exponential_cone(name, family, monkeypatch):
    monkeypatch.delattr(clarabel, "ExponentialConeT")
    check(name, 1e-5, {"lift": family})


@pytest.mark.parametrize("name", OPTIMA)
def test_every_program_is_solved_by_highs_alone(name, monkeypatch):
    monkeypatch.delattr(clarabel, "DefaultSolver")
    check(name, 1e-5, cones="linear")

"""The programs of CBLIB in ../shared/data, where that folder exists."""

import json
import runpy
from pathlib import Path

import cvxpy as cp

SHARED = Path(__file__).parents[2].parent / "shared"
FOLDER = SHARED / "data"


def optima(kind: str = "conic") -> dict[str, float]:
    """The optimal value of each program, by name. It is empty without the data."""
    file = FOLDER / kind / "optima.json"
    return json.loads(file.read_text("utf-8")) if file.exists() else {}


def read(name: str, kind: str = "conic") -> cp.Problem:
    return runpy.run_path(str(SHARED / "tools" / "cbf.py"))["read_cbf"](
        FOLDER / kind / f"{name}.cbf.gz"
    )

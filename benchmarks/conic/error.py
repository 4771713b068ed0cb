"""Error against cone count and time: the logarithm on a grid, as Clarabel solves each form."""

import itertools
import warnings
from collections.abc import Callable
from functools import partial

import cvxpy as cp
import numpy as np
from benchmarks.timing import race

from extremal import InputError, lifts

POINTS = 200
TOLERANCES = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-10)
Form = Callable[[np.ndarray, cp.Variable], list[cp.Constraint]]


def error(form: Form, x: np.ndarray) -> float:
    """The largest error in log x, from writing the model to its solution."""
    t = cp.Variable(len(x))
    try:
        with warnings.catch_warnings(action="ignore"):
            cp.Problem(cp.Maximize(cp.sum(t)), form(x, t)).solve("CLARABEL", **TOLERANCES)
    except cp.SolverError:
        return np.inf
    return np.inf if t.value is None else float(np.max(np.abs(t.value - np.log(x))))


def ours(family: str, accuracy: float, ends: tuple[float, float], x, t) -> list[cp.Constraint]:
    return lifts.lift("log", accuracy, ends, family=family, precision=0).constraints(x, t)


def quadrature(m: int, k: int, x, t) -> list[cp.Constraint]:
    return [cp.constraints.RelEntrConeQuad(np.ones(len(x)), x, -t, m, k)]


def candidates(name: str, ends: tuple[float, float]) -> dict[int, list[Form]]:
    """The forms of each number of cones: all splits for cvxpy, and the finest request for ours."""
    if name == "cvxpy":
        return {n: [partial(quadrature, n - k, k) for k in range(1, n)] for n in range(3, 11)}
    found = {}
    for accuracy in 10 ** -np.arange(0.5, 12, 0.25):
        try:
            cones = lifts.lift("log", accuracy, ends, family=name, precision=0).size.cones
        except InputError:
            break
        found[cones] = [partial(ours, name, accuracy, ends)]
    return found


def main() -> None:
    for ends in ((0.1, 10.0), (1e-3, 1e3), (1e3, 1e5)):
        x = np.geomspace(*ends, POINTS)
        print(f"{POINTS} logarithms on [{ends[0]:g}, {ends[1]:g}]: error and milliseconds")
        families = {name: candidates(name, ends) for name in ("pade", "agm", "cvxpy")}
        for cones in range(3, 11):
            best = {
                name: min(forms[cones], key=lambda form: error(form, x))
                for name, forms in families.items()
                if cones in forms
            }
            best["native"] = lambda x, t: [t <= cp.log(x + 0 * t)]
            seconds = race(*(partial(error, form, x) for form in best.values()), rounds=2)
            cells = zip(best.items(), 1e3 * np.median(seconds, axis=0), strict=True)
            shown = (f"{name} {error(form, x):.0e} {ms:4.0f}" for (name, form), ms in cells)
            print("   ".join(itertools.chain([f"{cones:2} cones"], shown)), flush=True)

"""The functions that can be lifted: what a lift of each must do, and where to test that."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Final, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from extremal.numerics.linalg import norm
from extremal.numerics.sampling import irregular
from extremal.protocols import Array

if TYPE_CHECKING:
    from extremal.lifts.request import LiftRequest

Name: TypeAlias = (
    Literal["log", "exp", "exp-cone", "entropy", "relative-entropy", "power", "p-norm", "norm"]
    | Literal["cosh", "arccosh", "lambert-w", "logm", "agm", "elliptic-integral"]
)
PROBES = 7


class Probe(NamedTuple):
    """All arguments of a lift but one, which is None, and the value that bounds this one."""

    arguments: tuple[ArrayLike | None, ...]
    exact: Array
    direction: Array
    """The way out of the set, over the unit in which the error is measured."""


class Traits(NamedTuple):
    """What a request for one function must state."""

    lowest: float | None
    """The range lies above this. None if the function takes no range."""
    exponent: bool = False
    dimension: bool = False


FUNCTIONS: Final[Mapping[str, Traits]] = {
    "log": Traits(0),
    "exp": Traits(-math.inf),
    "exp-cone": Traits(0),
    "entropy": Traits(0),
    "relative-entropy": Traits(0),
    "power": Traits(0, exponent=True),
    "p-norm": Traits(None, exponent=True, dimension=True),
    "norm": Traits(None, dimension=True),
    "cosh": Traits(-math.inf),
    "arccosh": Traits(1),
    "lambert-w": Traits(0),
    "logm": Traits(0, dimension=True),
    "agm": Traits(0),
    "elliptic-integral": Traits(0),
}


def probes(request: LiftRequest) -> Iterator[Probe]:
    """Points over the whole range, with both of its ends."""
    rng = np.random.default_rng(0)
    if request.range is None:
        for spread in np.linspace(0, 3, PROBES):
            x = rng.standard_normal(request.n) * np.exp(spread * rng.standard_normal(request.n))
            yield Probe((x / norm(x, request.p or 2), None), np.array(1.0), np.array(-1.0))
    elif request.function == "logm":
        low, high = request.range
        for spectrum in np.geomspace([low, low, high], [high, low, high], request.n).T:
            Q = np.linalg.qr(rng.standard_normal((request.n, request.n)))[0]
            X, exact = Q * spectrum @ Q.T, Q * np.log(spectrum) @ Q.T
            yield Probe((X, None), exact, np.eye(request.n))
    else:
        # A lift is exact at its nodes, which are evenly spaced. These points are not.
        (low, high), shares = request.range, irregular(PROBES)
        for x in low * (high / low) ** shares if low > 0 else low + (high - low) * shares:
            yield _scalar(request.function, float(x), request.p or 0)


def _scalar(function: str, x: float, p: float) -> Probe:
    from scipy import special

    # The value, the way out of the set, and whether the error is relative.
    table: dict[str, tuple[Callable[[], float], int, bool]] = {
        "log": (lambda: math.log(x), 1, False),
        "exp": (lambda: math.exp(x), -1, True),
        "exp-cone": (lambda: math.log(x), 1, False),
        "entropy": (lambda: -x * math.log(x), 1, False),
        "relative-entropy": (lambda: math.log(x), -1, False),
        "power": (lambda: math.pow(x, p), 1 if 0 < p < 1 else -1, True),
        "cosh": (lambda: math.cosh(x), -1, True),
        "arccosh": (lambda: math.acosh(x), 1, False),
        "lambert-w": (lambda: special.lambertw(x).real, 1, False),
        "agm": (lambda: float(special.agm(1, x)), 1, True),
        "elliptic-integral": (lambda: math.pi / 2 / float(special.agm(1, x)), -1, True),
    }
    value, sign, relative = table[function]
    exact = np.array(value())
    arguments: tuple[float | None, ...] = (x, None)
    if function in ("exp-cone", "relative-entropy"):
        arguments = (None, 1.0, x) if function == "exp-cone" else (1.0, 1 / x, None)
    return Probe(arguments, exact, np.array(sign / exact if relative else float(sign)))

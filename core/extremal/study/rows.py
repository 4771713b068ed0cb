"""What a study finds out, as plain data."""

from collections.abc import Mapping
from typing import Final, NamedTuple, TypeAlias

import attrs

Plain: TypeAlias = str | int | float | bool | None

CONVERGED: Final = "converged"
UNVERIFIED: Final = "unverified"
DECLINED: Final = "declined"
FAILED: Final = "failed"
CRASHED: Final = "crashed"
TIMED_OUT: Final = "timed_out"
PENDING: Final = "pending"


def _curve(points: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, points))


@attrs.frozen(kw_only=True)
class Row:
    """What ran, how it ended, and where. A number that the run did not produce is None."""

    problem: str
    family: str
    """The problem's class."""
    seed: int
    solver: str
    options: Mapping[str, Plain]
    using: Mapping[str, str]
    status: str = PENDING
    """A `Status` in lower case, or unverified, declined, failed, crashed, timed_out or pending.

    A run is "converged" only if it also passes `verify`, within the time limit.
    """
    reason: str = ""
    value: float | None = None
    """For a batch, the mean of the finite values."""
    error: float | None = None
    """The disagreement with the reference, if that was affordable."""
    certificate: float | None = None
    tolerance: float | None = None
    iterations: int | None = None
    oracle_calls: int | None = None
    seconds: float | None = None
    """The time of `solve`, after a warm-up."""
    time_limit: float | None = None
    used: Mapping[str, str] = attrs.field(factory=dict, repr=False)
    history: tuple[tuple[float, ...], ...] = attrs.field(default=(), converter=_curve, repr=False)
    """Iteration, value, certificate and seconds, thinned to about a hundred entries."""
    versions: Mapping[str, str] = attrs.field(factory=dict, repr=False)
    machine: str = attrs.field(default="", repr=False)

    @property
    def converged(self) -> bool:
        """Whether it converged in time, and passed `verify`."""
        return self.status == CONVERGED

    @property
    def method(self) -> str:
        """The solver with its options and parts, as one label."""
        settings = listed({**self.options, **self.using})
        return f"{self.solver} ({settings})" if settings else self.solver


class Survey(NamedTuple):
    """What a solver offers to vary, on one problem."""

    options: list[str]
    roles: dict[str, list[str]]
    """For each key of `using`, the names that are registered for a part that it could mean."""


def listed(settings: Mapping[str, object]) -> str:
    """Such as "tol=1e-08, projection=newton"."""
    return ", ".join(f"{name}={value}" for name, value in settings.items())

"""What the laws for every kind of implementation are stated with."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar, cast

import attrs
import numpy as np

from extremal.numerics.linalg import norm, relative
from extremal.protocols import Array
from extremal.registry.context import Context
from extremal.registry.discovery import Registry
from extremal.registry.records import REFERENCE

T = TypeVar("T")


class Measurement(NamedTuple):
    """How far one law is from holding, on its worst input."""

    law: str
    error: float
    limit: float
    where: str = ""


@attrs.frozen
class Failure:
    """A broken law: which, on what input, by how much, and how to see it again."""

    law: str
    sample: str
    error: float
    limit: float
    where: str
    rerun: str

    def __str__(self) -> str:
        amount = f": {self.error:.3g} exceeds {self.limit:.3g}" if np.isfinite(self.limit) else ""
        lines = [f"broke the law '{self.law}' on sample {self.sample!r}{amount}", self.where]
        return "\n    ".join(filter(None, [*lines, f"rerun: {self.rerun}"]))


@attrs.frozen
class Trial:
    """One implementation on one sample."""

    registry: Registry
    instance: object
    rng: np.random.Generator
    known: dict[str, object]
    """What has been computed of this sample, for all implementations."""

    def remember(self, name: str, compute: Callable[[], T]) -> T:
        """Something of this sample, such as the reference's answer, computed once for the suite."""
        if name not in self.known:
            self.known[name] = compute()
        return cast(T, self.known[name])

    def context(self) -> Context:
        """A fresh context, without any choice of parts."""
        return Context(self.registry)

    def has_reference(self, kind: str, subject: object) -> bool:
        """Whether a reference is installed for the subject's class."""
        records = self.registry.records(kind, type(subject))
        return any(record.name == REFERENCE and record.available for record in records)


def lengths(points: Array) -> Array:
    """The Euclidean norm of each point of a batch, be it a vector or a matrix."""
    return norm(np.reshape(points, (len(points), -1)))


def on_rows(law: str, errors: Array, limit: float, **inputs: Array) -> Measurement:
    """The measurement at the worst row, where NaN is the worst of all."""
    errors = np.where(np.isnan(errors), np.inf, errors)
    row = int(np.argmax(errors))
    shown = (f"{name} = {np.squeeze(values[row]).tolist()}" for name, values in inputs.items())
    return Measurement(law, float(errors[row]), limit, "at " + ", ".join(shown))


def distance(a: Array, b: Array, size: Array) -> Array:
    """‖a − b‖/size for each point."""
    return relative(lengths(a - b), size)

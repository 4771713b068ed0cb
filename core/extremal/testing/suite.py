"""Pairs each registered implementation with the samples that it accepts, and applies the laws."""

import shlex
import zlib
from collections.abc import Callable, Iterator, Mapping
from typing import Final, TypeVar, cast
from unittest import SkipTest

import attrs
import numpy as np

from extremal.basics import inputs
from extremal.errors import PluginError, describe, unknown
from extremal.registry.compiling import eagerly
from extremal.registry.discovery import Registry, default_registry
from extremal.registry.records import Implementation, Kind, Samples
from extremal.registry.selection import instantiate, refusal
from extremal.testing.laws import Failure, Measurement, Trial
from extremal.testing.maps import projection_laws, prox_laws
from extremal.testing.oracles import oracle_laws
from extremal.testing.solvers import solver_laws

T = TypeVar("T")

LAWS: Final[Mapping[str, Callable[..., Iterator[Measurement]]]] = {
    "solver": solver_laws,
    "oracle": oracle_laws,
    "prox": prox_laws,
    "projection": projection_laws,
}


class ConformanceError(AssertionError):
    """An implementation broke a law. The message says which, where, and how to rerun it."""


@attrs.frozen
class Outcome:
    """What one check found."""

    samples: tuple[str, ...] = ()
    """The samples that the implementation accepted."""
    failures: tuple[Failure, ...] = ()
    """For each sample, the laws that broke on it."""
    skipped: str = ""
    """Why nothing ran, if a package is missing."""

    @property
    def ok(self) -> bool:
        """Whether no law broke."""
        return not self.failures


@attrs.define
class _Suite:
    """What the checks of one call to `checks` share."""

    registry: Registry
    seed: int
    only: str | None = None
    drawn: dict[str, Mapping[str, object]] = attrs.Factory(dict)
    known: dict[int, dict[str, object]] = attrs.Factory(dict)

    def samples(self, cls: type) -> Iterator[tuple[str, object]]:
        for source in self.registry.samples:
            if source.available and self._overlaps(source, cls):
                for name, subject in self._draw(source).items():
                    if isinstance(subject, cls) and self.only in (None, name):
                        yield name, subject

    def missing(self, cls: type) -> list[str]:
        """The packages whose absence withholds samples of a class."""
        sources = (s for s in self.registry.samples if s.missing and self._overlaps(s, cls))
        return sorted({module for source in sources for module in source.missing})

    def _overlaps(self, source: Samples, cls: type) -> bool:
        try:
            offered = source.subject_type()
        except PluginError as error:
            self.registry.warn_once(str(error))
            return False
        return issubclass(offered, cls) or issubclass(cls, offered)

    def _draw(self, source: Samples) -> Mapping[str, object]:
        if source.target not in self.drawn:
            try:
                draw = cast(Callable[[np.random.Generator], Mapping[str, object]], source.load())
                self.drawn[source.target] = dict(draw(np.random.default_rng(self.seed)))
            except Exception as error:
                self.registry.warn_once(f"the samples {source.target} fail: {describe(error)}")
                return {}
        return self.drawn[source.target]

    def trial(self, instance: object, name: str, subject: object) -> Trial:
        rng = np.random.default_rng([self.seed, zlib.crc32(name.encode())])
        return Trial(self.registry, instance, rng, self.known.setdefault(id(subject), {}))


@attrs.frozen
class Check:
    """All the laws for one implementation. Call it in a test, or `run` it for the outcome."""

    implementation: Implementation
    _suite: _Suite = attrs.field(repr=False, eq=False)

    def __str__(self) -> str:
        return str(self.implementation)

    def __call__(self) -> None:
        """Raise `ConformanceError` if a law breaks, and `SkipTest` if a package is missing."""
        outcome = self.run()
        if outcome.skipped:
            raise SkipTest(outcome.skipped)
        if not outcome.ok:
            raise ConformanceError("\n".join(f"{self} {failure}" for failure in outcome.failures))

    def run(self) -> Outcome:
        """Apply the laws on every sample that the implementation accepts."""
        record = self.implementation
        if record.missing:
            return Outcome(skipped=f"{record} needs {', '.join(record.missing)}")
        try:
            instance = instantiate(record, {})
            offered = self._suite.samples(record.subject_type())
            accepted = [pair for pair in offered if refusal(instance, pair[1]) is None]
        except Exception as error:
            return Outcome(failures=(self._failure("", _broken("it loads", describe(error))),))
        if not accepted and self._suite.only:
            return Outcome(skipped=f"{record} takes no sample {self._suite.only!r}")
        if not accepted and (missing := self._suite.missing(record.subject_type())):
            return Outcome(skipped=f"the samples for {record} need {', '.join(missing)}")
        if not accepted:
            advice = "no sample suits it; offer one through the hook extremal_samples"
            return Outcome(failures=(self._failure("", _broken("it is tested", advice)),))
        failures = (
            self._failure(name, measurement)
            for name, subject in accepted
            for measurement in self._breaches(instance, name, subject)
        )
        return Outcome(tuple(name for name, _ in accepted), tuple(failures))

    def _breaches(self, instance: object, name: str, subject: object) -> list[Measurement]:
        """The first breach of each law."""
        found: dict[str, Measurement] = {}
        laws = LAWS[self.implementation.kind]
        try:
            with eagerly():
                for measured in laws(self._suite.trial(instance, name, subject), subject):
                    if not measured.error <= measured.limit:
                        found.setdefault(measured.law, measured)
        except (Exception, SystemExit) as error:
            return [*found.values(), _broken("it raises no error", describe(error))]
        return list(found.values())

    def _failure(self, sample: str, measured: Measurement) -> Failure:
        record = self.implementation
        command = ["extremal", "check", record.name, "--kind", record.kind]
        command += ["--sample", sample] if sample else []
        command += ["--seed", str(self._suite.seed)]
        law, error, limit, where = measured
        return Failure(law, sample or "(none)", float(error), limit, where, shlex.join(command))


def _broken(law: str, why: str) -> Measurement:
    return Measurement(law, np.inf, np.nan, why)


def checks(
    name: str | None = None,
    *,
    kind: Kind | None = None,
    plugin: str | None = None,
    sample: str | None = None,
    seed: int = 0,
    registry: Registry | None = None,
) -> list[Check]:
    """A check for each implementation, or for those of one name, kind or plugin.

    `sample` restricts them to the samples of that name, and `seed` draws other samples and points.
    """
    suite = _Suite(registry or default_registry(), inputs.integer(seed, "seed", low=0), sample)
    records = suite.registry.records(kind)
    for field, wanted in (("plugin", plugin), ("name", name)):
        known = {getattr(record, field) for record in records}
        if wanted is not None and wanted not in known:
            raise unknown(field, wanted, known)
        records = [record for record in records if wanted in (None, getattr(record, field))]
    if sample is not None and not any(suite.samples(object)):
        raise unknown("sample", sample, samples(object, seed=seed, registry=registry))
    return [Check(record, suite) for record in records]


def samples(cls: type[T], *, seed: int = 0, registry: Registry | None = None) -> dict[str, T]:
    """The named, seeded samples of a class of problems, functions or sets."""
    suite = _Suite(registry or default_registry(), inputs.integer(seed, "seed", low=0))
    return {name: subject for name, subject in suite.samples(cls) if isinstance(subject, cls)}

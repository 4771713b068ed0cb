"""From a name, an instance or nothing, to the implementation that will run."""

import inspect
from collections.abc import Mapping
from functools import lru_cache
from importlib import import_module
from typing import NamedTuple, TypeGuard

import attrs

from extremal.capabilities import Declines
from extremal.errors import (
    DeclinedError,
    InputError,
    MissingDependencyError,
    PluginError,
    describe,
    unknown,
)
from extremal.registry.discovery import Registry, clash
from extremal.registry.records import Implementation


class Selected(NamedTuple):
    """An implementation with its options set."""

    name: str
    instance: object


def select(
    registry: Registry, kind: str, subject: object, choice: object, options: Mapping[str, object]
) -> Selected:
    """Resolve `choice`: None, a name, a mapping of "name" and options, or an instance."""
    if isinstance(choice, Mapping):
        options = {**choice, **options}
        choice = options.pop("name", None)
    records = registry.records(kind, type(subject))
    if choice is None:
        return _best(registry, kind, subject, records, options)
    if isinstance(choice, str):
        return _named(registry, kind, subject, choice, options)
    return _given(registry, kind, subject, choice, options)


def _best(
    registry: Registry,
    kind: str,
    subject: object,
    records: list[Implementation],
    options: Mapping[str, object],
) -> Selected:
    reasons = []
    for record in records:
        try:
            instance = instantiate(record, {})
            reason = refusal(instance, subject)
        except (MissingDependencyError, PluginError) as error:
            if record.available:
                registry.warn_once(f"{error}; the next implementation runs instead")
            reason = str(error)
        if reason is None:
            if options or sum(other.name == record.name for other in records) > 1:
                return _named(registry, kind, subject, record.name, options)
            return Selected(record.name, instance)
        reasons.append(f"{record.name!r}: {reason}")
    why = "; ".join(reasons) or "none is registered for it"
    raise DeclinedError(f"no {kind} accepts this {type(subject).__name__}; {why}")


def _named(
    registry: Registry, kind: str, subject: object, name: str, options: Mapping[str, object]
) -> Selected:
    records = registry.records(kind, type(subject))
    named = [record for record in records if record.name == name]
    if not named:
        error = unknown(f"{type(subject).__name__} {kind}", name, (r.name for r in records))
        elsewhere = any(record.name == name for record in registry.records(kind))
        raise DeclinedError(str(error)) if elsewhere else error
    if len(named) > 1:
        raise clash(named)
    return _accepted(Selected(name, instantiate(named[0], options)), kind, subject)


def _given(
    registry: Registry, kind: str, subject: object, instance: object, options: Mapping[str, object]
) -> Selected:
    cls = type(instance)
    if isinstance(instance, type) or not _has_method(cls, kind):
        raise InputError(
            f"a {kind} is chosen by its name or by an instance with a {_method(kind)} method, "
            f"not by {instance!r}"
        )
    if options:
        _check_options(cls, options, f"{kind} {cls.__name__}")
        assert attrs.has(cls), "only attrs classes have options"
        instance = attrs.evolve(instance, **options)  # type: ignore[misc]
    own = [record for record in registry.records(kind) if _announces(record, cls)]
    fitting = [record for record in registry.records(kind, type(subject)) if record in own]
    if own and not fitting:
        raise DeclinedError(f"{own[0]} cannot take a {type(subject).__name__}")
    return _accepted(Selected(fitting[0].name if own else cls.__name__, instance), kind, subject)


def _announces(record: Implementation, cls: type) -> bool:
    module, _, attribute = record.target.partition(":")
    return attribute == cls.__qualname__ and f"{cls.__module__}.".startswith(f"{module}.")


def _accepted(selected: Selected, kind: str, subject: object) -> Selected:
    reason = refusal(selected.instance, subject)
    if reason is not None:
        raise DeclinedError(
            f"{kind} {selected.name!r} declines this {type(subject).__name__}: {reason}"
        )
    return selected


def refusal(instance: object, subject: object) -> str | None:
    """Why an implementation declines a subject, or None if it accepts."""
    extension = getattr(subject, "extension", None)
    if extension and extension not in getattr(instance, "understands", ()):
        return f"it does not list {extension!r} in `understands`"
    try:
        reason = instance.decline(subject) if _may_decline(instance) else None
    except Exception as error:
        raise PluginError(f"{type(instance).__name__}.decline raised {describe(error)}") from error
    return None if reason is None else str(reason)


def _may_decline(instance: object) -> TypeGuard[Declines[object]]:
    """As `isinstance`, which on Python 3.11 would take a fifth of the time of a small solve."""
    return getattr(instance, "decline", None) is not None


def instantiate(record: Implementation, options: Mapping[str, object]) -> object:
    """Import a record's class and build it with `options`."""
    for module in record.requires:
        require(module, str(record))
    cls = record.load()
    if not isinstance(cls, type) or not _has_method(cls, record.kind):
        raise PluginError(
            f"{record}: {record.target} is no class with a {_method(record.kind)} method"
        )
    _check_options(cls, options, f"{record.kind} {record.name!r}")
    try:
        return cls(**options)
    except Exception as error:
        if not options:
            raise PluginError(f"{record} cannot be built: {describe(error)}") from error
        if isinstance(error, TypeError | ValueError):
            raise InputError(f"{record.kind} {record.name!r}: {error}") from error
        raise


def require(module: str, user: str) -> None:
    """Import an optional package that `user` needs, or say how to get it."""
    try:
        import_module(module)
    except Exception as error:
        absent = isinstance(error, ModuleNotFoundError) and error.name == module
        cause = "is not installed" if absent else f"fails to import ({describe(error)})"
        raise MissingDependencyError(
            f"{user} needs {module}, which {cause}; run: pip install {module}"
        ) from error


def _check_options(cls: type, options: Mapping[str, object], owner: str) -> None:
    if options:
        known = _options_of(cls)
        for option in options:
            if option not in known:
                raise InputError(f"{owner}: {unknown('option', option, known)}")


@lru_cache(maxsize=1024)
def _options_of(cls: type) -> tuple[str, ...]:
    return tuple(inspect.signature(cls).parameters) if attrs.has(cls) else ()


def _method(kind: str) -> str:
    return "solve" if kind == "solver" else "bind"


def _has_method(cls: type, kind: str) -> bool:
    return callable(getattr(cls, _method(kind), None))

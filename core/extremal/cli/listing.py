"""extremal list."""

from typing import Annotated

import typer

from extremal.api import implementations
from extremal.cli.terminal import print_table
from extremal.errors import unknown
from extremal.protocols import is_problem
from extremal.registry.discovery import default_registry
from extremal.registry.records import Implementation


def list_implementations(
    kind: Annotated[str | None, typer.Option(help="solver, oracle, prox or projection.")] = None,
    subject: Annotated[str | None, typer.Option(help="A class, such as Ellipsoid.")] = None,
    samples: Annotated[bool, typer.Option("--samples", help="The sample problems.")] = False,
) -> None:
    """List the implementations. For each subject, the first that accepts is the default."""
    if samples:
        from extremal import testing

        found = ((type(s).__name__, name, s) for name, s in testing.samples(object).items())
        rows = [row[:2] for row in found if is_problem(row[2]) and subject in (None, row[0])]
        print_table(("problem", "sample"), sorted(rows))
        return
    records = default_registry().records(kind)
    if subject is not None:
        named = next((record for record in implementations() if _subject(record) == subject), None)
        if named is None:
            raise unknown("subject", subject, map(_subject, records))
        records = default_registry().records(kind, named.subject_type())
    records.sort(key=lambda record: (record.kind, _subject(record)))
    table = [(r.kind, _subject(r), r.name, r.plugin, _remark(r)) for r in records]
    print_table(("kind", "subject", "name", "plugin", "summary"), table)
    registry = default_registry()
    for fault in registry.faults:
        registry.warn_once(fault)


def _subject(record: Implementation) -> str:
    return record.accepts.rpartition(":")[2]


def _remark(record: Implementation) -> str:
    return record.summary + (f" (needs {', '.join(record.missing)})" if record.missing else "")

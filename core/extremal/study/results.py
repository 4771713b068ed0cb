"""The table that a study gives, and its forms."""

from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path

import attrs

from extremal.basics.disk import PathLike, replacing
from extremal.basics.markup import table_html, tag
from extremal.basics.summary import LINES
from extremal.basics.text import printable
from extremal.files.results import VERSION_KEY, write_rows
from extremal.study.columns import HEADER, cells
from extremal.study.rows import DECLINED, Plain, Row, listed
from extremal.study.store import open_store

CSV_VERSION = 1


@attrs.frozen
class Results:
    """A row for each run, in the order of the study. Printing it gives a table."""

    rows: tuple[Row, ...] = attrs.field(repr=False)
    title: str = "Study"
    reused: int = 0
    """How many runs were found in the store."""

    def records(self) -> list[dict[str, Plain]]:
        """Flat rows for `pandas.DataFrame`, with columns such as "options.tol" and "using.prox"."""
        return [_flat(row) for row in self.rows]

    def write_csv(self, path: PathLike) -> None:
        """Store `records()` with every digit. No text in it can be taken for a formula."""
        records = self.records()
        names = list(dict.fromkeys(name for record in records for name in record))
        rows = ([*map(record.get, names), CSV_VERSION] for record in records)
        with replacing(Path(path)) as stream:
            write_rows([*names, VERSION_KEY], rows, stream)

    def write_report(self, path: PathLike) -> None:
        """Store one HTML page, which needs no other file, no network and no scripts."""
        from extremal.study.report import page

        with replacing(Path(path)) as stream:
            stream.write(page(self.title, self.rows).encode())

    def summary(self) -> str:
        """Such as "12 runs: 11 converged, 1 crashed"."""
        counts = Counter(row.status for row in self.rows).most_common()
        tally = ", ".join(f"{count} {status}" for status, count in counts)
        return printable(f"{len(self.rows)} {'run' if len(self.rows) == 1 else 'runs'}: {tally}")

    def __str__(self) -> str:
        table = [HEADER, *([printable(cell) for cell in cells(row)] for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = []
        for line, reason in zip(table, ["", *(row.reason for row in self.rows)], strict=True):
            lines.append("  ".join(map(str.ljust, line, widths)).rstrip())
            lines += [f"    {printable(reason)}"] if reason else []
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        rows = (tag("tr", *(tag("td", cell) for cell in cells(row))) for row in self.rows[:LINES])
        header = tag("tr", *(tag("th", name) for name in HEADER))
        return table_html(f"{self.title}: {self.summary()}", [header, *rows])


def read_results(store: PathLike) -> Results:
    """The latest study in a store. The runs that it has not finished are pending."""
    with open_store(Path(store), write=False) as kept:
        return tabulated(*kept.latest())


def tabulated(
    title: str, planned: Mapping[str, tuple[bool, Row]], reused: Collection[str] = ()
) -> Results:
    """The rows of a plan, without the runs that "all" asked for in vain."""
    rows = {
        key: row
        for key, (optional, row) in planned.items()
        if not (optional and row.status == DECLINED)
    }
    return Results(tuple(rows.values()), title, sum(key in reused for key in rows))


def _flat(row: Row) -> dict[str, Plain]:
    fields = attrs.asdict(row, recurse=False)
    del fields["history"], fields["options"], fields["using"]
    return {
        **{name: fields.pop(name) for name in ("problem", "family", "seed", "solver")},
        "method": row.method,
        **fields,
        "used": listed(row.used),
        "versions": listed(row.versions),
        **{f"options.{name}": value for name, value in row.options.items()},
        **{f"using.{role}": choice for role, choice in row.using.items()},
    }

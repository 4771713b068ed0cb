"""extremal study and extremal report."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import attrs
import typer

from extremal.basics import inputs
from extremal.basics.text import printable
from extremal.errors import InputError

if TYPE_CHECKING:
    from extremal.study import Results, Row

TABLE, REPORT = "runs.csv", "report.html"

Rows = Annotated[int, typer.Option(help="The most rows to print; 0 for a line on each problem.")]


def study(
    file: Annotated[Path, typer.Argument(help="A study in TOML.")],
    store: Annotated[
        Path | None, typer.Option(help="The folder for its results; by default NAME-results.")
    ] = None,
    workers: Annotated[int | None, typer.Option(help="Processes; by default one a core.")] = None,
    cluster: Annotated[str | None, typer.Option(help="The address of a Dask scheduler.")] = None,
    retry: Annotated[bool, typer.Option("--retry", help="Repeat the runs that broke.")] = False,
    rows: Rows = 200,
) -> int:
    """Run a study, or resume it. Print its table, and write its CSV file and its report."""
    from extremal.study import read_study, run_study
    from extremal.study.rows import PENDING

    inputs.integer(rows, "rows", low=0)
    task = read_study(file)
    folder = store or file.with_name(f"{file.stem}-results")
    for output in (folder / TABLE, folder / REPORT):
        if output.exists() and any(map(output.samefile, task.sources)):
            raise InputError(f"{output}: it is an input of this study; choose another --store")
    results = run_study(
        task.studies,
        store=folder,
        title=task.title,
        workers=workers,
        cluster=cluster,
        retry=retry,
        progress=True,
    )
    _present(results, folder, rows)
    return 130 if any(row.status == PENDING for row in results.rows) else 0


def report(
    store: Annotated[Path, typer.Argument(help="The folder of a study's results.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="One .html or .csv file instead.")
    ] = None,
    rows: Rows = 200,
) -> None:
    """Print the table of a stored study, finished or not, and write its CSV file and its report."""
    from extremal.study import read_results

    inputs.integer(rows, "rows", low=0)
    results = read_results(store)
    if output is None:
        _present(results, store, rows)
    elif output.suffix.lower() == ".csv":
        results.write_csv(output)
    elif output.suffix.lower() in (".html", ".htm"):
        results.write_report(output)
    else:
        raise InputError(f"{output}: --output must end in .html or .csv")


def _present(results: Results, folder: Path, limit: int) -> None:
    results.write_csv(folder / TABLE)
    results.write_report(folder / REPORT)
    print(attrs.evolve(results, rows=results.rows[:limit]) if limit else _overview(results))
    if len(results.rows) > limit > 0:
        print(f"and {len(results.rows) - limit} more rows")
    sys.stdout.flush()
    reused = f" ({results.reused} found in the store)" if results.reused else ""
    print(f"{results.summary()}{reused}", file=sys.stderr)
    print(printable(f"wrote {folder / TABLE} and {folder / REPORT}"), file=sys.stderr)
    if not limit:
        print(printable(f"open {folder / REPORT} in a browser for the charts"), file=sys.stderr)


def _overview(results: Results) -> str:
    by_problem: dict[str, list[Row]] = {}
    for row in results.rows:
        by_problem.setdefault(printable(row.problem), []).append(row)
    width, lines = max(map(len, by_problem), default=0), [printable(results.title)]
    for problem, rows in by_problem.items():
        converged, solvers = (
            sum(row.converged for row in rows),
            dict.fromkeys(r.solver for r in rows),
        )
        names = printable(", ".join(solvers))
        lines.append(f"  {problem:{width}}  {converged:2} of {len(rows):2} runs verified  {names}")
    return "\n".join(lines)

"""A row as the terminal and the report show it."""

from extremal.study.rows import Row

HEADER = (
    "problem",
    "seed",
    "method",
    "status",
    "value",
    "error",
    "certificate",
    "iterations",
    "calls",
    "seconds",
)


def cells(row: Row) -> list[str]:
    """The entries under `HEADER`."""
    numbers = (
        (row.value, ".9g"),
        (row.error, ".1e"),
        (row.certificate, ".1e"),
        (row.iterations, "d"),
        (row.oracle_calls or None, "d"),
        (row.seconds, ".3g"),
    )
    shown = ("-" if number is None else format(number, form) for number, form in numbers)
    return [row.problem, str(row.seed), row.method, row.status, *shown]

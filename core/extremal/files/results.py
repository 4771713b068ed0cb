"""Results as CSV for spreadsheets, and as .npz with their status."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import BinaryIO, TypeAlias

import numpy as np
from numpy.typing import NDArray

from extremal.basics.archives import read_archive, write_archive
from extremal.basics.disk import (
    PathLike,
    check_version,
    check_writable,
    read_text,
    replacing,
    spreadsheet_text,
)
from extremal.errors import InputError, unknown
from extremal.protocols import AnyResult

Table: TypeAlias = Mapping[str, NDArray[np.generic]]

VERSION = 1
VERSION_KEY = "format_version"
SUFFIXES = (".csv", ".npz")
ROWS_AT_ONCE = 10_000


def check_destination(path: Path) -> None:
    """Refuse a name or a place that `write_result` could not use."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: {unknown('kind of result file', path.suffix, SUFFIXES)}")
    check_writable(path)


def write_result(result: AnyResult, path: PathLike) -> None:
    """Store `result.table()` with every digit. If that fails, an earlier file stays as it was."""
    file, table = Path(path), result.table()
    check_destination(file)
    if file.suffix.lower() == ".csv":
        flat = columns({**table, VERSION_KEY: np.full(len(next(iter(table.values()))), VERSION)})
        with replacing(file) as stream:
            write_rows(flat, _rows(flat), stream)
    else:
        about = {"status": result.status.name, "used": json.dumps(dict(result.used))}
        figures = {"certificate": result.certificate, "tolerance": result.tolerance}
        write_archive(file, {**table, VERSION_KEY: VERSION, **figures, **about})


def read_result(path: PathLike) -> dict[str, NDArray[np.generic]]:
    """What `write_result` stored: the arrays of a .npz file, or the columns of a CSV file."""
    file = Path(path)
    stored: dict[str, NDArray[np.generic]]
    if file.suffix.lower() == ".npz":
        stored = dict(read_archive(file))
    else:
        rows = [row for row in csv.reader(io.StringIO(read_text(file))) if row]
        if len({len(row) for row in rows}) != 1:
            raise InputError(f"{file}: it is no result; its rows differ in length, or it has none")
        stored = {name: _parsed(cells) for name, *cells in zip(*rows, strict=True)}
    if VERSION_KEY not in stored:
        raise InputError(f"{file}: it is no result; it has no {VERSION_KEY}")
    for version in np.unique(stored.pop(VERSION_KEY)):
        check_version(file, version.item(), VERSION)
    return stored


def columns(table: Table) -> dict[str, NDArray[np.generic]]:
    """A real vector for each entry: gradient_0, gradient_1, …, with _re and _im if complex."""
    flat: dict[str, NDArray[np.generic]] = {}
    for name, values in table.items():
        for index in np.ndindex(values.shape[1:]):
            label, column = "_".join([name, *map(str, index)]), values[:, *index]
            if np.iscomplexobj(column):
                flat[f"{label}_re"], flat[f"{label}_im"] = column.real, column.imag
            else:
                flat[label] = column
    return flat


def write_rows(header: Iterable[str], rows: Iterable[Iterable[object]], stream: BinaryIO) -> None:
    """CSV in UTF-8, whose text a spreadsheet will not take for a formula."""
    text = io.TextIOWrapper(stream, encoding="utf-8", errors="backslashreplace", newline="")
    writer = csv.writer(text)
    for row in chain([header], rows):
        writer.writerow([spreadsheet_text(cell) if type(cell) is str else cell for cell in row])
    text.detach()


def _rows(flat: Table) -> Iterator[tuple[object, ...]]:
    for first in range(0, len(flat[VERSION_KEY]), ROWS_AT_ONCE):
        parts = (column[first : first + ROWS_AT_ONCE] for column in flat.values())
        cells = ((part.astype(int) if part.dtype == bool else part).tolist() for part in parts)
        yield from zip(*cells, strict=True)


def _parsed(cells: list[str]) -> NDArray[np.generic]:
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        return np.array(cells)

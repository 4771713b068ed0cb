"""Tables of numbers in text, as spreadsheets and people write them.

What can be read in two ways is refused, with the line and the setting that decides it.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from extremal.basics.disk import read_text
from extremal.errors import InputError, unknown
from extremal.protocols import Array

SNIFFED = 1000
"""The lines that decide how a file is read. The rest must follow suit."""

_MISSING = re.compile(r"#?n/?a|null|none|#\w+/?0?[!?]|[-?]+", re.IGNORECASE)
_WORD = re.compile(r"^[^\d\s+.,-]|[^\W\d_]{2}")
_LABEL = re.compile(r"[^\W\d]|\d{4}-\d\d-\d\d")
_VALUE = re.compile(rf"true|false|yes|no|pi|e|{_MISSING.pattern}", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_COMMA_NUMBER = re.compile(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\ufeff": None, "\u200b": None})


class _Line(NamedTuple):
    number: int
    text: str


def parse_number(text: str) -> complex | None:
    """A real or complex number, such as 1e-3, 1.5D+02, inf, 2i or (1 - 2j); or None."""
    text = text.strip().translate(_TYPOGRAPHY).lower()
    # Brackets may hold a complex number, but around a real one they are an accountant's minus.
    if "_" in text or text in ("i", "j") or re.fullmatch(r"\([^ij]*\)", text):
        return None
    text = re.sub(r"\s*([+-])\s*", r"\1", re.sub(r"(?<=[\d.])d(?=[+-]?\d)", "e", text))
    try:
        return complex(re.sub(r"\*?[ij](?=\)?$)", "j", text))
    except ValueError:
        return None


def read_delimited(
    path: Path,
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    columns: Sequence[str] | None = None,
) -> Array:
    """A row for each line of numbers, after any title and header, and without any row names."""
    if decimal not in (None, ".", ",") or not isinstance(header, bool | None):
        raise InputError(f"{path}: decimal must be '.' or ',', and header true or false")
    if delimiter is not None and not (isinstance(delimiter, str) and len(delimiter) == 1):
        raise InputError(f"{path}: delimiter must be one character; it is {delimiter!r}")
    lines = list(_lines(read_text(path)))
    if lines and (hint := re.fullmatch(r'"?sep=(.)"?', lines[0].text)):
        delimiter, lines = delimiter or hint[1], lines[1:]
    reader = _Reader(path, delimiter or _delimiter(lines[-SNIFFED:], decimal), decimal)
    body = reader.body(lines, header)
    if not body:
        if not lines:
            raise InputError(f"{path}: it is empty")
        raise InputError(
            f"{path}: it has no row of numbers; line {lines[-1].number} is {lines[-1].text!r:.60}"
        )
    if columns is not None:
        reader.choose(columns, body[0])
    reader.decimal = decimal or reader.find_decimal(body)
    return reader.table(body)


def _lines(text: str) -> Iterator[_Line]:
    for number, line in enumerate(text.split("\n"), 1):
        comment = line.lstrip().startswith(("#", "%")) and not _MISSING.match(line.lstrip())
        if line.strip(' \t,;|"\xa0') and not comment:
            yield _Line(number, line)


def _delimiter(lines: list[_Line], decimal: str | None) -> str:
    """The separator of the last line, which unlike a title holds numbers. Space stands for any."""
    last = re.sub(r'"[^"]*"', "0", lines[-1].text).strip() if lines else ""
    for mark in ";|":
        if mark in last:
            return mark
    if "\t" in last and not re.search(r",\s*\t|\t\s*,", last):
        return "\t"
    spaced = all(_COMMA_NUMBER.fullmatch(word) for word in last.split()) and " " in last
    if "," in last and decimal != "," and not spaced:
        return ","
    # A last line that is ragged, or has an empty cell, must not hide the separator of the others.
    if len(lines) > 1 and " " not in last and not _WORD.search(lines[-2].text):
        return _delimiter(lines[:-1][-2:], decimal)
    return " "


class _Reader:
    def __init__(self, path: Path, delimiter: str, decimal: str | None) -> None:
        self.path, self.delimiter, self.decimal = path, delimiter, decimal
        self.names: list[str] = []
        self.labelled = False
        """Whether the first cell of each row is its name."""
        self.chosen: list[int] | None = None

    def fault(self, line: _Line, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line.number}: {cause}")

    def cells(self, line: _Line) -> list[str]:
        if self.delimiter == " ":
            text = re.sub(r"(?<=[\d.]) +([+-]) +(?=[\d.eE+-]+[ij]\b)", r"\1", line.text)
            return [cell.strip('"') for cell in re.findall(r'"[^"]*"(?!\S)|\S+', text)]
        try:
            (cells,) = csv.reader([line.text], delimiter=self.delimiter, skipinitialspace=True)
        except csv.Error as error:
            raise self.fault(line, str(error)) from None
        return [cell.strip() for cell in cells]

    def wanted(self, cells: list[str]) -> list[tuple[int, str]]:
        """The cells of a row that must be numbers, with their places from 1."""
        places = range(self.labelled, len(cells)) if self.chosen is None else self.chosen
        return [(k + 1, cells[k]) for k in places if k < len(cells)]

    def choose(self, columns: Sequence[str], first: _Line) -> None:
        """Read only the columns of these names."""
        if isinstance(columns, str) or not columns or not all(isinstance(c, str) for c in columns):
            raise InputError(f"{self.path}: columns must be a list of names; it is {columns!r:.60}")
        if len(self.names) < len(self.cells(first)) - self.cells(first)[len(self.names) :].count(
            ""
        ):
            raise self.fault(first, "columns are chosen by name, and no header names them all")
        for name in columns:
            if name not in self.names:
                raise InputError(
                    f"{self.path}: {unknown('column', name, filter(None, self.names))}"
                )
            if self.names.count(name) > 1:
                raise InputError(f"{self.path}: several columns are named {name!r}")
        self.chosen = list(map(self.names.index, columns))

    def body(self, lines: list[_Line], header: bool | None) -> list[_Line]:
        """The lines after the titles, which hold words and no numbers."""
        first = 0
        while header is not False and first < len(lines) and self._is_title(lines[first]):
            first += 1
        if header is not False and self._is_numbering(lines[first : first + 1], corner=True):
            first += 1  # pandas, for a table whose columns have no names.
        elif header and (not first or self._is_numbering(lines[first : first + 1])):
            first += 1
        body = lines[first:]
        if not body:
            return body
        rows = [self.cells(line) for line in body[:SNIFFED]]
        names = self.names = self.cells(lines[first - 1]) if first else []
        if header is None and self.delimiter == "," and self.decimal is None:
            self._check_one_column(body[:SNIFFED], len(names))
        self.labelled = self._has_row_names(body[:SNIFFED], rows, header)
        numbered = header is None and self._is_numbering(body[:1])
        if numbered and rows[1:] and all(re.search("[.,]", c) for c in rows[1]):
            raise self.fault(body[0], "these may be column numbers; set header = true or false")
        return body

    def _is_title(self, line: _Line) -> bool:
        cells = [cell for cell in self.cells(line) if cell]
        numbers = sum(parse_number(cell.replace(",", ".")) is not None for cell in cells)
        words = sum(bool(_WORD.search(cell)) and not _MISSING.fullmatch(cell) for cell in cells)
        if self.delimiter == " " and len(cells) > 2:
            return words - numbers > 0
        return numbers == 0 and words > 0

    def _is_numbering(self, lines: list[_Line], corner: bool = False) -> bool:
        """Whether the line is 0, 1, 2, …; with `corner`, after an empty cell."""
        cells = self.cells(lines[0]) if lines else []
        return len(cells) > 1 and cells == [""] * corner + [
            str(k) for k in range(len(cells) - corner)
        ]

    def _has_row_names(self, body: list[_Line], rows: list[list[str]], header: bool | None) -> bool:
        """pandas and R leave the first name of the header empty, or out. Words name rows too."""
        names, firsts = self.names, [row[0] for row in rows]
        if len(rows[0]) < 2:
            return False
        if len(names) == len(rows[0]) and names[0] in ("", "Unnamed: 0") and all(names[1:]):
            return True
        words = all(
            _LABEL.match(cell) and not _VALUE.fullmatch(cell) and parse_number(cell) is None
            for cell in firsts
        )
        words = words and len(set(firsts)) == len(firsts)
        if len(names) != len(rows[0]) - 1 or not rows[0][-1]:
            return words
        quoted = all(line.text.lstrip()[0] == '"' and line.text.count('"') == 2 for line in body)
        counted = firsts == [str(k + 1) for k in range(len(rows))] and len(rows) > 1
        if counted and not (quoted or header) and (self.delimiter == " " or len(names) == 1):
            raise self.fault(
                body[0],
                "the first column may be R's row numbers; "
                "if so set header = true, and if not remove the title",
            )
        if found := words or quoted or counted:
            self.names = ["", *names]
        return found

    def _check_one_column(self, body: list[_Line], names: int) -> None:
        """1,5 is two numbers, unless a single name or a leading zero suggests a decimal comma."""
        if all(_COMMA_NUMBER.fullmatch(line.text.strip()) for line in body):
            for line in body:
                if "," in line.text and (names == 1 or re.search(r",0\d|^-0,", line.text)):
                    advice = 'set decimal = "," or "."'
                    raise self.fault(line, f"{line.text!r} may be one number or two; {advice}")

    def find_decimal(self, body: list[_Line]) -> str:
        """A comma inside a cell is the decimal mark, unless it could separate thousands."""
        marked = (line for line in body if ('"' if self.delimiter == "," else ",") in line.text)
        doubtful = None
        for line in marked:
            for cell in (cell for _, cell in self.wanted(self.cells(line)) if "," in cell):
                if self.delimiter == ";" or not _THOUSANDS.fullmatch(cell):
                    return ","
                doubtful = doubtful or (line, cell)
        if doubtful:
            line, cell = doubtful
            raise self.fault(
                line, f'{cell!r} may count thousands; remove the comma, or set decimal = ","'
            )
        return "."

    def table(self, body: list[_Line]) -> Array:
        if self.decimal == "." and not self.labelled and self.chosen is None:
            with suppress(ValueError):  # The usual file, at the speed of C.
                separator = None if self.delimiter == " " else self.delimiter
                texts = [line.text for line in body]
                table: Array = np.loadtxt(texts, delimiter=separator, comments=None, ndmin=2)
                if not np.isnan(table).any():
                    return table
        rows = [self.cells(line) for line in body]
        while all(
            len(row) > max(sum(map(bool, self.names)) + self.labelled * (self.names[:1] == [""]), 1)
            and not row[-1]
            for row in rows
        ):
            rows = [row[:-1] for row in rows]
        values = []
        for line, row in zip(body, rows, strict=True):
            if len(row) != len(rows[0]):
                cause = f"it has {len(row)} cells, and line {body[0].number} has {len(rows[0])}"
                raise self.fault(line, cause)
            values.append([self._number(line, column, cell) for column, cell in self.wanted(row)])
        numbers = np.array(values)
        return numbers if numbers.imag.any() else numbers.real.copy()

    def _number(self, line: _Line, column: int, cell: str) -> complex:
        if not cell:
            raise self.fault(line, f"cell {column} is empty")
        if self.decimal == "," and "." in cell:
            raise self.fault(line, f"{cell!r} has a point, in a file with decimal commas")
        value = parse_number(cell.replace(",", ".") if self.decimal == "," else cell)
        if value is None or value != value:
            raise self.fault(line, f"cell {column}, {cell!r:.40}, is not a number")
        return value

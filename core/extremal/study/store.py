"""The runs of a study on disk: an SQLite file of JSON, with a transaction for each run.

A commit reaches the operating system at once, so a killed process loses nothing. A power cut may
lose the last runs, and never damages the others.
"""

import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import attrs

from extremal.basics.disk import check_version
from extremal.errors import InputError, describe
from extremal.study.rows import Row, Survey

FILE = "runs.sqlite"
VERSION = 1
APPLICATION = int.from_bytes(b"XTML")
SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS runs (key TEXT PRIMARY KEY, row TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS plan (key TEXT PRIMARY KEY, optional INTEGER, row TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS surveys (key TEXT PRIMARY KEY, survey TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS about (name TEXT PRIMARY KEY, value TEXT NOT NULL);
PRAGMA application_id = {APPLICATION};
PRAGMA user_version = {VERSION};
COMMIT;
"""


@attrs.frozen
class Store:
    """`runs` has every run that ever finished here, and `plan` the rows of the latest study."""

    _database: sqlite3.Connection
    _path: Path

    def finished(self) -> dict[str, Row]:
        """The finished runs by their keys."""
        return {key: self._row(text) for key, text in self._database.execute("SELECT * FROM runs")}

    def add(self, key: str, row: Row) -> None:
        """Store a finished run."""
        self._database.execute("REPLACE INTO runs VALUES (?, ?)", (key, _json(row)))

    def survey(self, key: str) -> Survey | None:
        """A stored survey. One that is damaged is simply made again."""
        found = self._database.execute("SELECT survey FROM surveys WHERE key = ?", [key]).fetchone()
        with suppress(TypeError, ValueError):
            return Survey(*json.loads(found[0]))
        return None

    def add_survey(self, key: str, survey: Survey) -> None:
        """Store a survey."""
        self._database.execute("REPLACE INTO surveys VALUES (?, ?)", (key, json.dumps(survey)))

    def begin(self, title: str, plan: Mapping[str, tuple[bool, Row]], due: list[str]) -> None:
        """Record which rows make up the study, each optional or not, and which are yet to run."""
        with self._database as database:
            database.execute("BEGIN IMMEDIATE")
            database.execute("DELETE FROM plan")
            entries = ((key, optional, _json(row)) for key, (optional, row) in plan.items())
            database.executemany("INSERT INTO plan VALUES (?, ?, ?)", entries)
            database.executemany("DELETE FROM runs WHERE key = ?", ([key] for key in due))
            database.execute("REPLACE INTO about VALUES ('title', ?)", [json.dumps(title)])

    def latest(self) -> tuple[str, dict[str, tuple[bool, Row]]]:
        """The title of the latest study, and its plan with the finished rows filled in."""
        rows = self._database.execute(
            "SELECT key, optional, coalesce(runs.row, plan.row) "
            "FROM plan LEFT JOIN runs USING (key) ORDER BY plan.rowid"
        )
        planned = {key: (bool(optional), self._row(text)) for key, optional, text in rows}
        title = self._database.execute("SELECT value FROM about WHERE name = 'title'").fetchone()
        return str(json.loads(title[0])) if title else "", planned

    def _row(self, text: str) -> Row:
        try:
            return Row(**json.loads(text))
        except (TypeError, ValueError) as error:
            raise InputError(f"{self._path}: a run is damaged: {describe(error)}") from error


@contextmanager
def open_store(folder: Path | None, *, write: bool) -> Iterator[Store]:
    """The store in a folder, which writing creates. Without a folder, one in memory."""
    path = Path(":memory:") if folder is None else folder / FILE
    if not write and not path.is_file():
        raise InputError(f"{folder}: it holds no study; there is no {FILE} in it")
    try:
        if folder is not None and write:
            folder.mkdir(parents=True, exist_ok=True)
        with closing(sqlite3.connect(path, timeout=30, isolation_level=None)) as database:
            _prepare(database, path, write)
            try:
                yield Store(database, path)
            finally:
                # At rest it is one file, which can be read where nothing can be written.
                with suppress(sqlite3.Error):
                    database.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE")
    except (sqlite3.Error, FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from error


def _prepare(database: sqlite3.Connection, path: Path, write: bool) -> None:
    application, version, tables = (
        database.execute(query).fetchone()[0]
        for query in ("PRAGMA application_id", "PRAGMA user_version", "PRAGMA schema_version")
    )
    if write and not tables:
        database.executescript(SCHEMA)
    elif application != APPLICATION:
        raise InputError(f"{path}: it is no store of Extremal")
    else:
        check_version(path, version, VERSION)
    if write:
        database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")


def _json(row: Row) -> str:
    return json.dumps(attrs.asdict(row, recurse=False))

"""extremal new-plugin."""

import re
import shutil
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from string import Template
from typing import Annotated

import typer

import extremal
from extremal.errors import InputError
from extremal.registry.discovery import default_registry

LAYOUT = {
    "pyproject.toml": "pyproject.toml",
    "README.md": "README.md",
    "__init__.py": "src/$package/__init__.py",
    "prox.py": "src/$package/prox.py",
    "py.typed": "src/$package/py.typed",
    "test_conformance.py": "tests/test_conformance.py",
}
LONGEST = 40


def new_plugin(
    name: Annotated[str, typer.Argument(help="Letters, digits, hyphens and underscores.")],
    directory: Annotated[Path, typer.Option(help="Where the new folder goes.")] = Path(),
) -> None:
    """Write an installable plugin, with a working prox and its tests, into the new folder NAME."""
    words = {"name": name, "package": _package(name), "version": extremal.__version__}
    words["project"] = words["package"].replace("_", "-")
    folder = directory / name
    try:
        folder.mkdir()
    except FileExistsError:
        raise InputError(f"{folder}: it exists already, and nothing was written") from None
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from error
    try:
        for source, target in LAYOUT.items():
            text = files("extremal.cli").joinpath(f"template/{source}.in").read_text("utf-8")
            path = folder / Template(target).substitute(words)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(Template(text).substitute(words), "utf-8")
    except OSError as error:
        shutil.rmtree(folder, ignore_errors=True)
        raise InputError(f"{folder}: {error.strerror}; nothing was written") from error
    print(f"wrote {folder}. In it, run:")
    print(f'  pip install --editable ".[test]"\n  pytest\n  extremal check {name}')


def _package(name: str) -> str:
    """The import name, whose prefix keeps it from shadowing another package."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*", name) or len(name) > LONGEST:
        raise InputError(
            f"NAME must start with a letter, and have at most {LONGEST} letters, digits, and "
            f"single hyphens or underscores between them; it is {name!r:.60}"
        )
    package = f"extremal_{name.lower().replace('-', '_').removeprefix('extremal_')}"
    taken = {record.name for record in default_registry().records("prox")}
    if name in (*taken, "all") or find_spec(package):
        raise InputError(f"the name {name!r} is taken by a prox or a package; choose another")
    return package

"""Writes api.md from the signatures and docstrings of the public names: python docs/api.py"""

import enum
import inspect
import re
from importlib import import_module
from pathlib import Path

import attrs

import extremal as ex

MODULES = (
    "",
    ".capabilities",
    ".study",
    ".files",
    ".plots",
    ".lifts",
    ".testing",
    ".kit",
    ".kit.options",
    ".kit.cone_forms",
    ".kit.bundle",
    ".kit.composite",
    ".kit.shortcuts",
    ".kit.feedback",
    ".kit.maxplus",
    ".kit.reach",
)

INTRODUCTION = """# API reference

Every public name, with its arguments and the first paragraph of its docstring; `help()` has the
rest. `python docs/api.py` writes this page.
"""


class Text(str):
    """A default value as it is written."""

    __repr__ = str.__str__


def summary(member):
    first = (inspect.getdoc(member) or "").partition("\n\n")[0]
    return re.sub(r"([|*<])", r"\\\1", " ".join(first.split()))


def arguments(member):
    def bare(parameter):
        default = parameter.default
        if (
            not isinstance(default, str | int | float | tuple | None)
            and default is not parameter.empty
        ):
            default = Text("…")
        return parameter.replace(annotation=parameter.empty, default=default)

    parameters = inspect.signature(member).parameters.values()
    return str(inspect.Signature([bare(p) for p in parameters if p.name not in ("self", "cls")]))


def members(cls):
    """The fields, properties and methods that a class adds to its public bases."""
    hidden = [base for base in cls.__mro__[1:] if base.__name__ not in ex.__all__]
    own = [cls, *(base for base in hidden if base.__module__.startswith("extremal"))]
    names = [name for base in own for name in (*inspect.get_annotations(base), *vars(base))]
    inherited = {name for base in cls.__mro__ if base not in own for name in dir(base)}
    for name in dict.fromkeys(names):
        member = inspect.getattr_static(cls, name, None)
        if name[0] != "_" and name not in inherited:
            is_method = inspect.isfunction(member) or isinstance(member, staticmethod | classmethod)
            yield f"`{name}()`" if is_method else f"`{name}`"


def entry(name, member):
    if inspect.ismodule(member):
        return f"| `{name}` | A module. {summary(member)} |"
    if inspect.isfunction(member):
        return f"| `{name}{arguments(member)}` | {summary(member)} |"
    if not inspect.isclass(member) or not member.__module__.startswith("extremal"):
        return f"| `{name}` | {'A constant' if name.isupper() else 'A type alias'}. |"
    if issubclass(member, enum.Enum):
        listed = [f"`{each.name}`" for each in member]
    else:
        listed = list(members(member))
    described = issubclass(member, ex.Function | ex.ConvexSet) and not inspect.isabstract(member)
    built = described or (attrs.has(member) and not issubclass(member, ex.Result))
    call = arguments(member) if built else ""
    has = f" Has {', '.join(listed)}." if listed else ""
    return f"| `{name}{call}` | {summary(member)}{has} |"


def solvers():
    yield "\n## Implementations\n\nEach class can be passed in place of its name.\n"
    yield "| kind | subject | name | class and options |\n|---|---|---|---|"
    records = [record for record in ex.implementations() if record.plugin == "extremal_plugins"]
    for record in sorted(records, key=lambda record: (record.kind, record.accepts)):
        subject, path = record.accepts.rpartition(":")[2], re.sub(r"\.\w+:", ".", record.target)
        call = path + arguments(record.load())
        yield f"| {record.kind} | {subject} | `{record.name}` | `{call}` |"


def page():
    lines = [INTRODUCTION.rstrip()]
    for suffix in MODULES:
        module = import_module(f"extremal{suffix}")
        lines.append(
            f"\n## `{module.__name__}`\n\n{summary(module)}\n\n| name | meaning |\n|---|---|"
        )
        lines += [entry(name, getattr(module, name)) for name in sorted(module.__all__)]
    return "\n".join([*lines, *solvers(), ""])


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), "utf-8")

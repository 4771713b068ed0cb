"""Records what a release promises: `python tests/released/record.py FOLDER`, run at that release.

FOLDER gets names.txt, with a line for each public name, and a stored file of each format. The
tests beside this file hold every later release to each such folder. Never edit one.
"""

import enum
import inspect
import shutil
import sys
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules, resolve_name

import numpy as np

import extremal as ex
from extremal import kit
from extremal.files import read_problem, write_result
from extremal.study import read_study, run_study

PACKAGES = ["", ".files", ".kit", ".lifts", ".plots", ".study", ".testing"]
EXAMPLES = Path(__file__).parents[2] / "examples"
STUDY = """title = "Stored"
[problems]
wave = "hopf.toml"
gain = "output_feedback.toml"
[[study]]
problems = ["wave"]
solvers = ["split-bregman", "pdhg"]
options.tol = [1e-6, 1e-9]
[[study]]
problems = ["gain"]
solvers = ["newton"]
seeds = [0, 1]
"""


def is_ours(member):
    return str(getattr(member, "__module__", "")).startswith("extremal")


def exports(module):
    """What a module lists, or else what it defines."""
    if hasattr(module, "__all__"):
        return module.__all__
    source = inspect.getsource(module)
    starts = ("\ndef {}(", "\nclass {}", "\n{} =", "\n{}:")
    named = (name for name in vars(module) if name[0] != "_" and len(name) > 1)
    return [name for name in named if any(start.format(name) in source for start in starts)]


def paths():
    modules = [import_module(f"extremal{package}") for package in PACKAGES]
    inner = (found.name for found in iter_modules(kit.__path__) if found.name[0] != "_")
    modules += [import_module(f"extremal.kit.{name}") for name in inner]
    yield from (f"{module.__name__}:{name}" for module in modules for name in exports(module))
    yield from (f"extremal.kit:inputs.{name}" for name in exports(kit.inputs))
    yield from (record.target for record in ex.implementations())


def members(cls):
    """The public fields, properties and methods that Extremal gives a class."""
    if issubclass(cls, enum.Enum):
        return [member.name for member in cls]
    ours = filter(is_ours, cls.__mro__)
    names = (name for base in ours for name in (*inspect.get_annotations(base), *vars(base)))
    return [name for name in dict.fromkeys(names) if name[0] != "_" or name == "__call__"]


def arguments(member):
    """The signature without types. A default that is no plain value is shown as `...`."""
    is_protocol = getattr(member, "_is_protocol", False) or isinstance(member, enum.EnumType)
    if not (inspect.isroutine(member) or inspect.isclass(member)) or is_protocol:
        return ""
    if not is_ours(member) or (inspect.isclass(member) and issubclass(member, BaseException)):
        return ""

    def bare(parameter):
        default = parameter.default
        plain = default is parameter.empty or isinstance(default, str | int | float | tuple | None)
        return parameter.replace(annotation=parameter.empty, default=default if plain else ...)

    listed = map(bare, inspect.signature(member).parameters.values())
    return str(inspect.Signature(list(listed))).replace("Ellipsis", "...")


def lines():
    seen = set()
    for path in sorted(set(paths())):
        found = resolve_name(path)
        yield path + arguments(found)
        if inspect.isclass(found) and is_ours(found) and found not in seen:
            seen.add(found)
            yield from (f"{path}.{m}{arguments(getattr(found, m, None))}" for m in members(found))
    for record in ex.implementations():
        yield f"{record.kind} {record.name} {record.accepts}"


def store(folder):
    for file in [*EXAMPLES.glob("*.toml"), *EXAMPLES.glob("*.csv")]:
        shutil.copy(file, folder)
    for file in sorted(folder.glob("*.toml")):
        task = read_problem(file)
        result = ex.solve(task.problem, task.solver, using=task.using, **task.options)
        for suffix in (".csv", ".npz"):
            write_result(result, file.with_suffix(f".result{suffix}"))
    X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
    ex.solve(ex.GateSynthesis([X, Z], [1, 2], 0.4, 3, 5)).x.save(folder / "gates.npz")
    modes = [[[-1, 0.5], [0.1, -1]], [[-2, 0.1], [0.3, -1.5]]]
    ex.solve(ex.SwitchedLQ(modes, np.eye(2), np.eye(2) / 9, 0.25, 3)).x.save(folder / "modes.npz")
    (folder / "study.toml").write_text(STUDY, "utf-8")
    task = read_study(folder / "study.toml")
    results = run_study(task.studies, store=folder / "store", title=task.title)
    results.write_csv(folder / "store" / "runs.csv")


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir()
    (target / "names.txt").write_text("\n".join(lines()) + "\n", "utf-8")
    store(target)

import attrs
import numpy as np
import pytest

import extremal as ex

BALL = ex.Ball()


def radial():
    class Radial:
        def bind(self, ball, context):
            return lambda z: z / np.maximum(np.linalg.norm(z, axis=1, keepdims=True), 1)

    return Radial


def install(folder, name, source):
    """A distribution with an entry point, as pip would leave it."""
    (folder / f"{name}.py").write_text(f"import extremal as ex\n{source}")
    info = folder / f"{name}-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[extremal]\n{name} = {name}\n")


HOOK = "@ex.hookimpl\ndef extremal_implementations():\n"
RECORD = "ex.Implementation('projection', 'x', accepts='extremal:Ball', target='slow:X'{})"
BROKEN = {
    "raises": ("raise RuntimeError('boom')", "boom"),
    "exits": ("raise SystemExit(3)", "SystemExit"),
    "no_hook": ("", "no function marked"),
    "misspelt": ("@ex.hookimpl\ndef extremal_implementation(): return []", "unknown hook"),
    "bad_signature": ("@ex.hookimpl\ndef extremal_implementations(x): return []", "hookspec"),
    "half_way": (f"{HOOK}    yield {RECORD.format('')}\n    raise KeyError('late')", "late"),
    "no_record": (f"{HOOK}    return [42]", "42"),
    "future": (f"{HOOK}    return [{RECORD.format(', api=99')}]", "API 99"),
}


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_plugin_is_rolled_back_and_reported_and_the_rest_work(name, tmp_path, monkeypatch):
    source, cause = BROKEN[name]
    install(tmp_path, f"a_{name}", source)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(ex.PluginWarning, match=cause):
        registry = ex.Registry.discover()
    assert len(registry.faults) == 1
    assert registry.records() == ex.default_registry().records()
    assert ex.projection(BALL, registry=registry)([3, 4]) == pytest.approx([0.6, 0.8])


def test_listing_and_help_import_no_implementation_and_nothing_heavy(tmp_path, python):
    install(tmp_path, "stranger", f"{HOOK}    return [{RECORD.format('')}]")
    (tmp_path / "slow.py").write_text("raise SystemExit('imported')")
    program = """
import sys, extremal.cli, extremal.kit, extremal.plots, extremal.testing
for command in ("--help", "list"):
    assert extremal.cli.main([command]) == 0
heavy = {"slow", "numba", "cvxpy", "matplotlib", "scipy"} & set(sys.modules)
code = [m for m in sys.modules if m.startswith("extremal_plugins.") and m.count(".") > 1]
assert not heavy and not code, (heavy, code)
"""
    run = python("-c", program)
    assert run.returncode == 0, run.stderr
    assert "stranger" in run.stdout


def test_priority_decides_and_load_order_does_not(registry_with):
    for order in (["low", "high"], ["high", "low"]):
        registry = ex.Registry()
        for name in order:
            priority = 1 if name == "low" else 2
            registry_with("projection", "Ball", radial(), name, registry, priority=priority)
        context = ex.Context(registry)
        context.projection(BALL)
        assert context.used == {"projection": "high"}


def test_two_implementations_with_one_name_are_never_resolved_silently(registry_with):
    registry = registry_with("projection", "Ball", radial(), "closed-form")
    for name in (None, "closed-form"):
        with pytest.raises(ex.PluginError, match=r"claimed by .*extremal_plugins.* and .*test"):
            ex.projection(BALL, name, registry=registry)
    assert len(registry.faults) == 1
    assert ex.projection(BALL, "reference", registry=registry)([0, 2]) == pytest.approx([0, 1])


def test_an_implementation_declines_with_its_reason():
    with pytest.raises(ex.DeclinedError, match="p must be 1"):
        ex.projection(BALL, "sort")
    names = [record.name for record in ex.implementations("projection", ex.Ball(1))]
    assert names == ["michelot", "sort", "median", "reference"]


def test_a_missing_package_is_listed_skipped_and_named(registry_with):
    registry = registry_with("projection", "Ball", radial(), priority=999, requires=("absent",))
    first, *_ = ex.implementations("projection", BALL, registry=registry)
    assert (first.name, first.available) == ("mine", False)
    assert ex.projection(BALL, registry=registry)([0, 2]) == pytest.approx([0, 1])
    with pytest.raises(ex.MissingDependencyError, match="pip install absent"):
        ex.projection(BALL, "mine", registry=registry)


def test_a_default_that_cannot_load_gives_way_with_one_warning(registry_with):
    class Hollow:
        pass

    registry = registry_with("projection", "Ball", Hollow, priority=999)
    with pytest.warns(ex.PluginWarning, match="next implementation") as caught:
        answers = [ex.projection(BALL, registry=registry)([0, 2]) for _ in range(2)]
    assert len(caught) == 1
    assert answers[1] == pytest.approx([0, 1])


def test_a_misspelt_name_option_kind_or_role_lists_the_right_ones():
    problem = ex.HamiltonJacobi(ex.Norm(1), ex.HalfSquaredNorm(), [1, 2], 1)
    with pytest.raises(ex.InputError, match=r"did you mean 'pdhg'.*split-bregman"):
        ex.solve(problem, "pdgh")
    with pytest.raises(ex.InputError, match=r"did you mean 'max_iter'.*threads"):
        ex.solve(problem, maxiter=3)
    with pytest.raises(ex.InputError, match="did you mean 'projection'"):
        ex.solve(problem, using={"projecton": "reference"})
    with pytest.raises(ex.InputError, match="did you mean 'solver'"):
        ex.implementations("solvers")
    with pytest.raises(ex.InputError, match="fits no part"):
        ex.solve(problem, using={"projection": "bisection"})


def test_a_dotted_role_swaps_one_part_of_two():
    norm = ex.QuadraticNorm([[2, 1], [1, 2]])
    problem = ex.HamiltonJacobi(norm, norm, [5, 1], 1)
    assert ex.solve(problem).used["projection"] == "newton"
    result = ex.solve(problem, using={"initial.projection": "bisection"})
    assert result.used["projection"] == "newton, bisection"


@attrs.frozen
class Root:
    """A family that the core has never heard of."""

    square: float
    result_type = ex.Result

    def evidence(self, result, tol):
        yield ex.Evidence("residual", abs(result.x**2 - self.square), tol)


@attrs.frozen
class Heron:
    def solve(self, problem, context):
        x = problem.square
        for _ in range(30):
            x = (x + problem.square / x) / 2
        return ex.Result(x=x, value=x, status=ex.Status.CONVERGED, certificate=0, tolerance=1e-12)


def test_a_third_party_adds_a_whole_family(monkeypatch, tmp_path):
    import sys
    from types import SimpleNamespace

    from extremal.files import read_problem
    from extremal.testing import checks

    module = SimpleNamespace(Root=Root, Heron=Heron, roots=lambda rng: {"two": Root(2.0)})
    monkeypatch.setitem(sys.modules, "family", module)

    class Plugin:
        @ex.hookimpl
        def extremal_implementations(self):
            for name in ("heron", "reference"):
                yield ex.Implementation(
                    "solver", name, accepts="family:Root", target="family:Heron"
                )

        @ex.hookimpl
        def extremal_samples(self):
            yield ex.Samples(accepts="family:Root", target="family:roots")

    registry = ex.Registry()
    registry.register(Plugin())
    assert [check.run().samples for check in checks(registry=registry)] == [("two",)] * 2
    assert all(check.run().ok for check in checks(registry=registry))
    (tmp_path / "root.toml").write_text('[problem]\ntype = "Root"\nsquare = 9')
    problem = read_problem(tmp_path / "root.toml", registry=registry).problem
    assert ex.solve(problem, registry=registry).x == pytest.approx(3)

import csv
from html.parser import HTMLParser

import pandas as pd
import pytest

import extremal as ex
from extremal.cli import main
from extremal.study import Results, Row, read_study
from extremal.study.comparisons import disagreements, profiles

HOSTILE = '=cmd()"><script>alert(1)</script></title>\x1b[2J'


def row(solver, problem="p", status="converged", **fields):
    settings = {"family": "F", "seed": 0, "options": {}, "using": {}, **fields}
    return Row(problem=problem, solver=solver, status=status, **settings)


@pytest.fixture
def hostile():
    numbers = {"value": -1 / 3, "error": 0.0, "certificate": float("nan"), "seconds": 0.5}
    texts = {"family": HOSTILE, "options": {HOSTILE: HOSTILE}, "machine": HOSTILE}
    rows = (
        row(HOSTILE, HOSTILE, history=[(0, 1, 1, 0), (1, 0, 0, 1)], **numbers, **texts),
        row("other", HOSTILE, "failed", reason=f"x\r{HOSTILE}", **texts),
    )
    return Results(rows, HOSTILE)


def test_names_stay_text_in_the_report_which_refers_to_nothing_outside(hostile, tmp_path):
    class Reader(HTMLParser):
        def handle_starttag(self, name, attributes):
            tags.add(name)
            links.extend(value for key, value in attributes if key in ("href", "src"))

        def handle_data(self, data):
            texts.append(data)

    tags, links, texts = set(), [], []
    hostile.write_report(tmp_path / "report.html")
    Reader().feed((tmp_path / "report.html").read_text("utf-8"))
    assert "svg" in tags
    assert not tags & {"script", "link", "img"}
    assert links == ["#family-0"]
    assert HOSTILE.replace("\x1b", "\\x1b") in texts
    assert {"Performance profile", "Time against accuracy", "Convergence", "Agreement"} < set(texts)


def test_names_stay_text_in_a_spreadsheet_and_numbers_stay_numbers(hostile, tmp_path):
    hostile.write_csv(tmp_path / "runs.csv")
    with (tmp_path / "runs.csv").open(newline="", encoding="utf-8") as file:
        first, second = csv.DictReader(file)
    assert (first["problem"], first["value"]) == (f"'{HOSTILE}", repr(-1 / 3))
    assert (second["reason"], second["value"]) == (f"x\r{HOSTILE}", "")
    assert not any(cell.startswith("=") for cell in [*first, *first.values()])


def test_names_cannot_control_the_terminal(hostile):
    assert str(hostile).replace("\n", "").isprintable()


def test_records_make_a_data_frame_with_numeric_columns():
    rows = [row("a", seconds=t, options={"tol": t / 10}, using={"prox": "x"}) for t in (1.0, 3.0)]
    frame = pd.DataFrame(Results((*rows, row("b", status="crashed"))).records())
    assert frame.groupby("solver")["seconds"].mean()["a"] == 2
    assert list(frame["options.tol"].dropna()) == [0.1, 0.3]
    assert frame["using.prox"][0] == "x"


def test_a_profile_never_counts_a_run_that_stopped_short():
    rows = [
        *(row("a", "p", seconds=1.0), row("b", "p", seconds=4.0)),
        *(row("a", "q", "timed_out", seconds=0.1), row("b", "q", seconds=3.0)),
    ]
    assert profiles(rows) == {
        "a": [(1, 0), (1, 0), (1, 0.5), (10, 0.5)],
        "b": [(1, 0), (1, 0), (1, 0.5), (4, 0.5), (4, 1), (10, 1)],
    }


def test_without_a_reference_agreement_is_measured_from_the_median():
    rows = [row(name, value=value) for name, value in zip("abc", (2.0, 2.0, 3.0), strict=True)]
    assert disagreements(rows) == (False, [0, 0, 0.5])


def test_the_command_prints_stores_and_reports(tmp_path, capsys):
    (tmp_path / "z.csv").write_text("3,4\n")
    (tmp_path / "far.toml").write_text(
        '[problem]\ntype = "ClosestPoint"\nsets = {type = "Ball", p = 1}\npoints = [9, 0]'
    )
    (tmp_path / "s.toml").write_text(
        '[problems]\nfar = "far.toml"\n'
        'near = {type = "ClosestPoint", sets = {type = "Ball"}, points = "z.csv"}\n'
        '[[study]]\nsolvers = "projection"\nusing.projection = "all"\n'
    )
    assert main(["study", str(tmp_path / "s.toml"), "--workers", "1"]) == 0
    printed = capsys.readouterr().out
    assert "projection (projection=michelot)" in printed
    frame = pd.read_csv(tmp_path / "s-results" / "runs.csv")
    assert set(zip(frame["problem"], frame["value"].round(9), strict=True)) == {
        ("far", 8),
        ("near", 4),
    }
    assert main(["report", str(tmp_path / "s-results")]) == 0
    assert capsys.readouterr().out == printed
    assert main(["report", str(tmp_path)]) == 2
    assert "holds no study" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"needs a \[\[study\]\] table"),
        ("version = 2", "version 2"),
        ('[[study]]\nproblem = "x"', "study 1: unknown key 'problem' .did you mean 'problems'"),
        ('[study]\nproblems = "x"\nseeds = ["a"]', "study 1: a seed must be an integer"),
        ("[[study]]\nproblems = [1]", "problems must be names"),
        ('[problems]\np = "missing.toml"', "missing.toml: No such file"),
    ],
)
def test_a_slip_in_a_study_file_is_named_with_its_place(text, message, tmp_path):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(ex.InputError, match=message):
        read_study(tmp_path / "s.toml")


def test_a_legacy_code_page_is_refused_in_a_name_and_ignored_in_a_comment(tmp_path):
    file = tmp_path / "s.toml"
    file.write_text('# Опыт\n[study]\nproblems = "all"', "cp1251")
    assert read_study(file).title == "s"
    file.write_text('# Опыт\ntitle = "Опыт"\n[study]\nproblems = "all"', "cp1251")
    with pytest.raises(ex.InputError, match="line 2: its encoding is unknown"):
        read_study(file)

"""A study as one HTML page, with a section for each family of problems."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from importlib.resources import files
from xml.etree.ElementTree import Element, tostring

from extremal.basics.markup import tag
from extremal.study import comparisons
from extremal.study.charts import STYLES, Axis, Series, chart, legend
from extremal.study.columns import HEADER, cells
from extremal.study.comparisons import grouped
from extremal.study.rows import Row, listed

CURVES = 12
"""The most problems of a family whose convergence is drawn."""
LINES, COLUMNS = 200, 40
"""The most methods and problems of a family in its table of agreement."""
OPEN = 60
"""A table of more runs starts folded."""
CLOSE, NEAR = 1e-6, 1e-3
POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def page(title: str, rows: Sequence[Row]) -> str:
    """The whole report."""
    style = Element("style")
    style.text = files("extremal.study").joinpath("report.css").read_text("utf-8")
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        style,
    )
    families = grouped(rows, lambda row: row.family)
    links = (tag("a", name, href=f"#family-{k}") for k, name in enumerate(families))
    body = tag("body", tag("h1", title), _tally(rows), tag("nav", *links))
    for k, (name, own) in enumerate(families.items()):
        body.append(tag("section", tag("h2", name), *_family(own), id=f"family-{k}"))
    body.append(tag("section", tag("h2", "Machines and versions"), _provenance(rows)))
    return "<!doctype html>\n" + tostring(
        tag("html", head, body, lang="en"), encoding="unicode", method="html"
    )


def _tally(rows: Sequence[Row]) -> Element:
    counts = Counter(row.status for row in rows).most_common()
    badges = (tag("span", f"{count} {status}", class_=_mood(status)) for status, count in counts)
    return tag("p", tag("span", f"{len(rows)} runs"), *badges, class_="tally")


def _mood(status: str) -> str:
    return {"converged": "good", "declined": "idle", "pending": "idle"}.get(status, "bad")


def _family(rows: list[Row]) -> Iterator[Element | None]:
    methods = grouped(rows, lambda row: row.method)
    styles = {method: style for style, method in zip(range(STYLES), methods, strict=False)}
    drawn = [row for row in rows if row.method in styles]
    yield _tally(rows)
    yield legend(list(styles))
    if len(methods) > STYLES:
        yield _note(f"Only the first {STYLES} of {len(methods)} methods are drawn.")
    yield tag("div", _profile(rows, styles), _accuracy(drawn, styles), class_="charts")
    yield tag("h3", "Convergence")
    problems = grouped(drawn, lambda row: row.problem)
    curves = (_convergence(runs, styles) for runs in list(problems.values())[:CURVES])
    yield tag("div", *curves, class_="charts small")
    if len(problems) > CURVES:
        yield _note(f"Only the first {CURVES} of {len(problems)} problems are drawn.")
    yield tag("h3", "Agreement")
    yield from _agreement(rows, list(methods))
    table = _table([*HEADER, "reason"], map(_run, rows))
    details = tag("details", tag("summary", f"All {len(rows)} runs"), table)
    if len(rows) <= OPEN:
        details.set("open", "")
    yield details


def _profile(rows: list[Row], styles: dict[str, int]) -> Element | None:
    curves = comparisons.profiles(rows)
    series = [Series(style, method, curves[method]) for method, style in styles.items()]
    axes = Axis("time, as a multiple of the fastest"), Axis("problems solved", logarithmic=False)
    return chart("Performance profile", *axes, series, lines=True)


def _accuracy(rows: list[Row], styles: dict[str, int]) -> Element | None:
    by_error = all(row.error is not None for row in rows if row.seconds)
    series = [
        Series(styles[method], method, comparisons.accuracy(own, by_error=by_error))
        for method, own in grouped(rows, lambda row: row.method).items()
    ]
    measure = Axis("error against the reference" if by_error else "certificate")
    return chart("Time against accuracy", measure, Axis("seconds"), series, lines=False)


def _convergence(runs: list[Row], styles: dict[str, int]) -> Element | None:
    first = [row for row in runs if row.seed == runs[0].seed]
    series = [Series(styles[row.method], row.method, comparisons.convergence(row)) for row in first]
    title = f"{runs[0].problem}, seed {runs[0].seed}"
    return chart(title, Axis("iteration + 1"), Axis("certificate"), series, lines=True)


def _agreement(rows: list[Row], methods: list[str]) -> Iterator[Element]:
    found: dict[tuple[str, str], list[float | str]] = {}
    unjudged = set()
    for (problem, _), runs in grouped(rows, lambda row: (row.problem, row.seed)).items():
        judged, errors = comparisons.disagreements(runs)
        if not judged:
            unjudged.add(problem)
        for row, error in zip(runs, errors, strict=True):
            entries = found.setdefault((row.method, problem), [])
            entries += [row.status] if not row.converged else [] if error is None else [error]
    problems = list(grouped(rows, lambda row: row.problem))
    header = [f"{name} †" if name in unjudged else name for name in problems[:COLUMNS]]
    lines = (
        [tag("th", method), *(_verdict(found.get((method, p), [])) for p in problems[:COLUMNS])]
        for method in methods[:LINES]
    )
    yield _table(["method", *header], lines)
    remarks = ["The largest relative difference from the reference, over the seeds."]
    if unjudged:
        remarks.append("† No reference was affordable, so it is from the median converged value.")
    if len(problems) > COLUMNS or len(methods) > LINES:
        remarks.append(f"Only the first {LINES} methods and {COLUMNS} problems are shown.")
    yield _note(" ".join(remarks))


def _verdict(entries: list[float | str]) -> Element:
    for status in (entry for entry in entries if isinstance(entry, str)):
        return tag("td", status, class_=_mood(status))
    if not entries:
        return tag("td", "-")
    worst = max(math.inf if entry != entry else float(entry) for entry in entries)
    mood = "good" if worst <= CLOSE else "fair" if worst <= NEAR else "bad"
    return tag("td", f"{worst:.0e}" if worst else "0", class_=mood)


def _run(row: Row) -> list[Element]:
    line = [tag("td", cell) for cell in cells(row)]
    line[HEADER.index("status")].set("class", _mood(row.status))
    return [*line, tag("td", row.reason, class_="reason")]


def _provenance(rows: Sequence[Row]) -> Element:
    lines = []
    for machine, own in grouped((row for row in rows if row.machine), lambda r: r.machine).items():
        versions = dict.fromkeys(pair for row in own for pair in row.versions.items())
        text = ", ".join(listed({name: version}) for name, version in versions)
        lines.append([tag("td", cell, class_="reason") for cell in (str(len(own)), machine, text)])
    return _table(["runs", "machine", "versions"], lines)


def _table(header: Iterable[str], lines: Iterable[Iterable[Element]]) -> Element:
    head = tag("thead", tag("tr", *(tag("th", name) for name in header)))
    body = tag("tbody", *(tag("tr", *line) for line in lines))
    return tag("div", tag("table", head, body), class_="scroll")


def _note(text: str) -> Element:
    return tag("p", text, class_="note")

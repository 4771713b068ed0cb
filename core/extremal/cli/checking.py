"""extremal check."""

from collections import Counter
from typing import Annotated, cast

import typer

from extremal.basics.text import printable
from extremal.registry.discovery import default_registry
from extremal.registry.records import Kind


def check(
    name: Annotated[str | None, typer.Argument(help="Only implementations of this name.")] = None,
    kind: Annotated[str | None, typer.Option(help="solver, oracle, prox or projection.")] = None,
    plugin: Annotated[str | None, typer.Option(help="Only those of this plugin.")] = None,
    sample: Annotated[str | None, typer.Option(help="Only the samples of this name.")] = None,
    seed: Annotated[int, typer.Option(help="Draws other samples and points.")] = 0,
) -> int:
    """Check implementations against the reference and the laws of their kind."""
    from extremal.testing import checks

    tally = Counter({"passed": 0, "failed": 0, "skipped": 0})
    for each in checks(
        name, kind=cast("Kind | None", kind), plugin=plugin, sample=sample, seed=seed
    ):
        outcome = each.run()
        verdict = "skipped" if outcome.skipped else "passed" if outcome.ok else "failed"
        tally[verdict] += 1
        remark = outcome.skipped or f"{each}, on {len(outcome.samples)} samples"
        if not (outcome.skipped and sample):
            print(f"{verdict:8}{remark}", flush=True)
        for failure in outcome.failures:
            print(*(f"    {printable(line)}" for line in str(failure).splitlines()), sep="\n")
    if (name, kind, plugin) == (None, None, None):
        for fault in default_registry().faults:
            tally["failed"] += 1
            print(f"{'failed':8}{printable(fault)}")
    print(", ".join(f"{count} {verdict}" for verdict, count in tally.items()))
    return int(tally["failed"] > 0)

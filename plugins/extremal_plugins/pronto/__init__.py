"""Quantum pulses by Newton's method, after Shao, Combes, Hauser and Nicotra, and by Krotov's."""

from extremal import Implementation, Samples

_PROBLEMS = {"StateTransfer": "transfers", "GatePulse": "gates"}
_PARTS = (
    ("solver", "pronto", "newton:Pronto", 100, "Newton's method with Riccati sweeps (Q-PRONTO)"),
    ("solver", "krotov", "krotov:Krotov", 5, "Krotov's sequential updates"),
    ("oracle", "costate", "oracle:Costate", 100, "exact derivatives, by sweeps through time"),
)

IMPLEMENTATIONS = tuple(
    Implementation(
        kind,
        name,
        accepts=f"extremal:{problem}",
        target=f"{__name__}.{target}",
        priority=priority,
        summary=summary,
    )
    for problem in _PROBLEMS
    for kind, name, target, priority, summary in _PARTS
)

SAMPLES = tuple(
    Samples(accepts=f"extremal:{problem}", target=f"{__name__}.samples:{function}")
    for problem, function in _PROBLEMS.items()
)

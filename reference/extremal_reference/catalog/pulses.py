"""Quantum pulses."""

from extremal_reference.catalog import twin

IMPLEMENTATIONS = tuple(
    twin(kind, problem, f"pulses:{target}", summary)
    for problem in ("StateTransfer", "GatePulse")
    for kind, target, summary in (
        ("oracle", "Oracle", "dense derivatives, from exponentials of block matrices"),
        ("solver", "Newton", "a damped Newton method on the dense Hessian"),
    )
)

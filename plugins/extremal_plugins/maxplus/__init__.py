"""The max-plus method of Gaubert, Qu and Sridharan, and the rules that prune it."""

from extremal import Implementation, Samples

IMPLEMENTATIONS = (
    *(
        Implementation(
            "solver",
            "max-plus",
            accepts=f"extremal:{family}",
            target=f"{__name__}.propagation:Propagate",
            priority=100,
            summary="propagates the pieces, and prunes them after each step",
        )
        for family in ("GateSynthesis", "SwitchedLQ")
    ),
    *(
        Implementation(
            "solver",
            name,
            accepts="extremal:Pruning",
            target=f"{__name__}.rules:{rule}",
            priority=priority,
            summary=summary,
        )
        for name, rule, priority, summary in (
            ("lossless", "Lossless", 100, "drops only what is nowhere the lowest"),
            ("k-center", "KCenter", 90, "covers the witness points greedily"),
            ("most-important", "MostImportant", 80, "keeps the largest importance metrics"),
        )
    ),
)

SAMPLES = (
    Samples(accepts="extremal:Pruning", target=f"{__name__}.samples:bases"),
    Samples(accepts="extremal:GateSynthesis", target=f"{__name__}.samples:gates"),
    Samples(accepts="extremal:SwitchedLQ", target=f"{__name__}.samples:systems"),
)

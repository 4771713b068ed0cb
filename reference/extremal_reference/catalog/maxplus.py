"""Bundle methods, importance, pruning, and the max-plus families."""

from extremal_reference.catalog import twin

IMPLEMENTATIONS = (
    twin("solver", "BundleMaster", "bundle:Master", "a logarithmic barrier"),
    twin("solver", "Nonsmooth", "bundle:Bundle", "a proximal bundle that keeps every cut"),
    twin("solver", "Importance", "importance:Metrics", "a logarithmic barrier"),
    twin("solver", "Pruning", "importance:Prune", "drops one piece at a time"),
    twin("solver", "GateSynthesis", "maxplus:Gates", "enumerates all sequences"),
    twin("solver", "SwitchedLQ", "maxplus:Modes", "enumerates all sequences"),
)

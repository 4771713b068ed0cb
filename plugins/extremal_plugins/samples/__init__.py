"""Sample problems, functions and sets, for the conformance suite and for studies."""

from extremal import Samples

_SOURCES = {
    "extremal:Nonsmooth": "bundle:functions",
    "extremal:BundleMaster": "bundle:masters",
    "extremal:Importance": "bundle:metrics",
    "extremal:Composite": "composite:problems",
    "extremal:Conic": "conic:models",
    "extremal.lifts:LiftRequest": "conic:requests",
    "extremal:Smooth": "descent:problems",
    "extremal:LQR": "feedback:regulators",
    "extremal:StabilisingGain": "feedback:unstable_plants",
    "extremal:ControllerDesign": "feedback:designs",
    "extremal:HamiltonJacobi": "hopf:equations",
    "extremal:ClosestPoint": "hopf:unions",
    "extremal:Pruning": "maxplus:bases",
    "extremal:GateSynthesis": "maxplus:gates",
    "extremal:SwitchedLQ": "maxplus:systems",
    "extremal:ConvexSet": "projection:sets",
    "extremal:Function": "prox:functions",
    "extremal:StateTransfer": "pulses:transfers",
    "extremal:GatePulse": "pulses:gates",
    "extremal:ShortestPulse": "pulses:shortest",
    "extremal:Reach": "reach:reachable_sets",
    "extremal:MinimumTime": "reach:arrivals",
    "extremal:OutputBounds": "reach:outputs",
}
SAMPLES = [
    Samples(accepts=cls, target=f"{__name__}.{at}", requires=("cvxpy",) * at.startswith("conic"))
    for cls, at in _SOURCES.items()
]

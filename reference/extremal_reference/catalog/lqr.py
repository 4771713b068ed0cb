"""Feedback design, after Fatkhullin and Polyak."""

from extremal_reference.catalog import twin

IMPLEMENTATIONS = (
    twin("oracle", "LQR", "lqr:Oracle", "Lyapunov equations as sums of powers"),
    twin("solver", "LQR", "lqr:Regulator", "Kleinman's or Newton's method, from a few starts"),
    twin("solver", "StabilisingGain", "lqr:Stabilise", "Newton's method on a shifted plant"),
)

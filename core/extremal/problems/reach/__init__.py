"""Steering a linear system into a target: backward reachable sets and tubes, and minimum time."""

"""A whole cvxpy problem, its cone program, and how far a point is from solving it."""

"""Convex functions and sets, and their calculus. Their proxes and projections are plugins."""

"""Nonsmooth minimisation, its master problem, and the importance and pruning of affine pieces."""

"""Nonsmooth minimisation, its master problem, and the importance of affine pieces."""

"""Smooth minimisation, and what any problem offers to be solved by descent."""

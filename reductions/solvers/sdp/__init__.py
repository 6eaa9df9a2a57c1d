"""Solvers of an `EdgeSDP`."""

"""Solvers. Each takes a form and a `Run`, and returns an `Answer`."""

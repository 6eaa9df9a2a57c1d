"""Solvers of a `RatioProgram`."""

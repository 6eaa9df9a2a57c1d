"""Tidy a `MetricProgram` whose blocks come first: fewer rows, and no helper variables where they can be folded away.

First-order solvers crawl on free helper variables, and a proven bound needs every variable held in by its own
bounds or terms. Each step returns a smaller program and the way back, or None if it has nothing to do.
"""

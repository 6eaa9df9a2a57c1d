"""One file for each convex function or cone that a `MetricProgram` can hold. forms/term.py says what each offers."""

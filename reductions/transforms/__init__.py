"""Exact rewrites of a form. Each has a way to apply it and a way to carry an answer back."""

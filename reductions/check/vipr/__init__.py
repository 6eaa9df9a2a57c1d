"""The trees of a partition as a VIPR file (Cheung, Gleixner and Steffy 2017), for a checker that works in fractions."""

from reductions.check.vipr.trees import write

__all__ = ["write"]

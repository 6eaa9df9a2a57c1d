"""Functions of a set of nodes, for `metricopt.FractionalSetProgram` and `metricopt.lovasz`."""

from metricopt.sets.algebra import SetFunction
from metricopt.sets.functions import association, concave, cut, function, size, volume
from metricopt.sets.thresholding import threshold

__all__ = ["SetFunction", "association", "concave", "cut", "function", "size", "threshold", "volume"]

"""A quadratic function of zeros and ones, from whatever the user holds. Its variables are matched by name."""

import math
import os
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from metricopt.graphs.cells import shorten
from metricopt.graphs.convert import Listed, Matrix, as_given, as_weights
from metricopt.graphs.frames import as_frame, as_square, is_instance
from metricopt.graphs.graph import Graph
from metricopt.graphs.numbering import Numbering

_KINDS = "a square matrix or DataFrame, a dict {(u, v): coefficient}, a table of such terms, or a model of dimod"


class Quadratic(NamedTuple):
    """The function x' matrix x + offset, where x has an entry for each of `nodes`. The matrix need not be symmetric."""

    nodes: Sequence[Hashable]
    matrix: sp.csr_array
    offset: float = 0.0


def as_quadratic(data: Any) -> Quadratic:
    """The function of a matrix, of terms that are listed, or of a dimod model. A spin s is the variable (1 + s) / 2."""
    if isinstance(data, Quadratic):
        return data
    if isinstance(data, str | bytes | os.PathLike):
        raise TypeError(f"Q must be {_KINDS}, not the path {data!r}. Read it first with metricopt.read_matrix(path).")
    if isinstance(data, Graph) or is_instance(data, "networkx", "Graph") or is_instance(data, "igraph", "Graph"):
        raise TypeError(
            f"Q must be {_KINDS}. A graph does not say whether an edge counts once or twice: "
            "read a file with metricopt.read_matrix(path), or pass the graph to MaxKCut."
        )
    if all(hasattr(data, name) for name in ("linear", "quadratic", "offset")):
        return _from_dimod(data)
    if isinstance(data, Mapping):
        return _from_dict(data)
    if isinstance(data, tuple) and len(data) == 2 and isinstance(data[0], Mapping):  # as dimod's to_qubo() returns
        return _from_dict(data[0])._replace(offset=_checked_offset(data[1]))
    frame = as_frame(data)
    if frame is None:
        return _from_matrix(data, getattr(data, "nodes", None))
    square = None if hasattr(data, "iloc") else as_square(frame, surely=True)
    given = as_given(data, is_matrix=True) if square is None else Matrix(square[1], square[0])
    if isinstance(given, Matrix):
        return _from_matrix(given.values, given.nodes)
    assert isinstance(given, Listed)
    if given.weights is None:
        raise ValueError('The table of terms needs a column of coefficients. Call it "weight".')
    return from_terms(given.nodes, given.u, given.v, given.weights)


def from_terms(nodes: Sequence[Hashable], u: Any, v: Any, coefficients: Any, offset: float = 0.0) -> Quadratic:
    """The sum of the terms  coefficient x_u x_v. Numbered variables are put in rising order."""
    u = np.asarray(u, np.int64)
    v = np.asarray(v, np.int64)
    if all(isinstance(node, int | np.integer) for node in nodes):
        rank = np.argsort(sorted(range(len(nodes)), key=nodes.__getitem__))  # type: ignore[arg-type]
        nodes = sorted(nodes)  # type: ignore[type-var]
        u, v = rank[u], rank[v]
    matrix = sp.csr_array((as_weights(coefficients), (u, v)), shape=(len(nodes), len(nodes)))
    return Quadratic(list(nodes), _checked_finite(matrix), _checked_offset(offset))


def _from_matrix(data: Any, nodes: Sequence[Hashable] | None) -> Quadratic:
    values = data if sp.issparse(data) else np.asarray(data)
    if values.dtype.kind not in "biuf":
        raise TypeError(f"Q must be {_KINDS}, with real numbers; got {type(data).__name__} of {values.dtype}.")
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise ValueError(f"Q must be square; got shape {values.shape}. Put linear terms on its diagonal.")
    if np.ma.isMaskedArray(data):
        values = data.filled(0)
    matrix = _checked_finite(sp.csr_array(values.astype(np.float64)))
    return Quadratic(list(range(values.shape[0]) if nodes is None else nodes), matrix)


def _from_dict(terms: Mapping[Any, Any]) -> Quadratic:
    """PyQUBO and others also write a linear term as (u,), and the constant as ()."""
    for key in terms:
        if not isinstance(key, tuple) or len(key) > 2:
            raise ValueError(
                f"Each key of Q must be a pair of variables, or (u, u) for a linear term; got {shorten(key)}."
            )
    keys = [key for key in terms if key]
    numbering = Numbering()
    ends = numbering.positions(name for key in keys for name in (key[0], key[-1]))
    return from_terms(list(numbering), ends[0::2], ends[1::2], [terms[key] for key in keys], terms.get((), 0.0))


def _from_dimod(model: Any) -> Quadratic:
    numbering = Numbering(model.linear)
    products = [(numbering[u], numbering[v], float(bias)) for (u, v), bias in model.quadratic.items()]
    nodes = list(numbering)
    # The parts of each linear coefficient and of the constant, to be summed without loss.
    linear: list[list[float]] = [[] for _ in nodes]
    constant = [float(model.offset)]
    # A variable is  slope x + shift.
    slopes = [2.0 if _is_spin(model, node) else 1.0 for node in nodes]
    shifts = [1.0 - slope for slope in slopes]
    for node, bias in model.linear.items():
        linear[numbering[node]].append(slopes[numbering[node]] * float(bias))
        constant.append(shifts[numbering[node]] * float(bias))
    for u, v, bias in products:
        linear[u].append(slopes[u] * shifts[v] * bias)
        linear[v].append(slopes[v] * shifts[u] * bias)
        constant.append(shifts[u] * shifts[v] * bias)
    terms = [(u, v, slopes[u] * slopes[v] * bias) for u, v, bias in products]
    terms += [(u, u, math.fsum(parts)) for u, parts in enumerate(linear)]
    firsts, seconds, coefficients = zip(*terms) if terms else ((), (), ())
    return from_terms(nodes, firsts, seconds, coefficients, math.fsum(constant))


def _is_spin(model: Any, variable: Hashable) -> bool:
    """A binary quadratic model has one type of variable, and a quadratic model has one for each."""
    vartype = getattr(model, "vartype", "BINARY")
    vartype = vartype(variable) if callable(vartype) else vartype
    name = str(getattr(vartype, "name", vartype))
    if name not in ("BINARY", "SPIN"):
        raise ValueError(f"The variable {shorten(variable)} is {name}, but a QUBO takes only BINARY and SPIN.")
    return name == "SPIN"


def _checked_finite(matrix: sp.csr_array) -> sp.csr_array:
    if not np.isfinite(matrix.data).all():
        raise ValueError("Q holds NaN or infinite entries. Use a finite penalty to forbid a choice.")
    return matrix


def _checked_offset(offset: Any) -> float:
    if not math.isfinite(offset):
        raise ValueError(f"The constant term of Q must be finite; got {offset}.")
    return float(offset)

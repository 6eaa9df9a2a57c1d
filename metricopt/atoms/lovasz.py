"""The Lovász extension of a set function, as a cvxpy expression."""

from typing import Any

import cvxpy as cp

from metricopt.sets.algebra import SetFunction, as_terms
from metricopt.sets.nodes import as_ground
from reductions.from_cvxpy import lovasz_cuts
from reductions.from_cvxpy.constraint import NotDCPError
from reductions.from_cvxpy.lovasz_atom import Lovasz, is_submodular


def lovasz(F: Any, x: Any) -> cp.Expression:
    r"""The Lovász extension of a set function, as a cvxpy expression.

    With the entries of x in decreasing order and :math:`A_r` the first r nodes, its value is

    .. math:: F(A_0) + \sum_{r=1}^n x_r \big(F(A_r) - F(A_{r-1})\big).

    It equals F(A) at the indicator of A, and its `grad` is the subgradient made of those differences. It is convex for
    a submodular F, and concave for a supermodular one. Each term of F must be so by itself. A callable is tested on
    every set up to 14 nodes, and beyond that only on a sample: there, its submodularity is your promise.

    Args:
        F: a function from `metricopt.sets`, or a callable of a frozenset of positions in x.
        x: a vector with one entry for each node, in the order of `F.nodes`. For a constant x, any F will do.

    Notes:
        Any solver takes the expression while its terms can be written out:

        - `sets.cut` and `sets.association` take two rows for each edge.
        - `sets.concave` takes about n rows for each corner of a few straight lines; two for each pair of nodes for a
          parabola, up to 1,000 nodes; and otherwise about n for each volume that a set can have, up to 500,000 in all.
        - `sets.function` takes a column for each set, up to 14 nodes.

        For anything larger, `problem.solve(method="lovasz")` generates the pieces that matter by cutting planes. It
        takes `tol`, 1e-6 by default, and `time_limit`, and passes other keywords to the solve of each round.

    Examples:
        With `sets.threshold`, it minimises a submodular function exactly:

        >>> import cvxpy as cp, networkx as nx, metricopt as mo
        >>> graph = nx.path_graph(4)
        >>> F = mo.sets.cut(graph) + 2 * mo.sets.size(graph) - mo.sets.volume(graph, [5, 2, 0, 0])
        >>> x = cp.Variable(4, bounds=[0, 1])
        >>> round(float(cp.Problem(cp.Minimize(mo.lovasz(F, x))).solve()), 3), F(mo.sets.threshold(x, F))
        (-2.0, -2.0)

    References:
        Lovász (1983), and Bach (2013).
    """
    if not callable(F):
        raise TypeError(f"lovasz takes a set function and then a vector; got {type(F).__name__} first.")
    x = cp.Expression.cast_to_const(x)
    ground = F._ground if isinstance(F, SetFunction) else as_ground(x.size)
    if x.shape not in ((ground.n,), (ground.n, 1), (1, ground.n)):
        raise ValueError(f"lovasz needs a vector with one entry for each of {ground.n} nodes; got shape {x.shape}.")
    terms = as_terms(F, ground)
    x = x if x.ndim == 1 else cp.vec(x, order="F")
    if terms.is_modular:
        return terms.linear @ x + terms.constant
    if not (x.variables() or x.parameters()) or is_submodular(terms):
        return Lovasz(x, terms)
    if is_submodular(terms.scaled(-1.0)):
        return -Lovasz(x, terms.scaled(-1.0))
    raise NotDCPError(
        "The set function is not submodular term by term, so its Lovász extension is not known to be convex. "
        "FractionalSetProgram takes any function. If only the sum is submodular, pass sets.function(F, nodes)."
    )


cp.Problem.register_solve("lovasz", lovasz_cuts.solve)

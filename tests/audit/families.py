"""Families of inequalities for the audit's models: as our constraints, or plainly as all their rows."""

import networkx as nx
import numpy as np

import metricopt as mo
from tests.explicit_families import odd_cycle_rows, pattern_rows, separator

SHARE = 0.25  # of the models on up to six points


def add_family(draft, x, seed):
    """Like every other row of a model, the family holds at `draft.inside`."""
    rng, n = np.random.default_rng([seed, 3]), draft.n
    if n > 6 or rng.random() > SHARE:
        return
    kind, scale = rng.choice(["pattern", "lazy", "odd cycles"], p=[0.45, 0.45, 0.1]), draft.scale(4)
    draft.story.append(str(kind))
    if kind == "pattern":
        k = rng.integers(3, n + 1)
        coefficients = (rng.integers(-2, 3, (k, k)) if rng.random() < 0.7 else rng.normal(size=(k, k))) + np.eye(
            k, k=2
        ) / 2
        rows = pattern_rows(n, coefficients)
        limits = np.max(rows @ draft.inside) + rng.uniform(0.01, 0.3)
        ours = mo.PatternConstraint(scale * x, coefficients, scale * limits)
    elif kind == "lazy":
        rows = rng.normal(size=(30, draft.m)) * (rng.random((30, draft.m)) < 0.6)
        limits = rows @ draft.inside + rng.uniform(0.01, 1, 30)
        style = rng.choice(["all", "worst", "first", "sparse"])
        ours = mo.LazyConstraint(scale * x, separator(rows, scale * limits, style, scale * rng.choice([0, 1e-10])))
    else:
        graph = nx.complete_graph(n)
        rows, limits = odd_cycle_rows(graph)
        ours = mo.MetricConstraint(x, edges=graph.edges, perimeter=True)
    draft.constraints.append(rows @ x <= limits if draft.is_plain else ours)

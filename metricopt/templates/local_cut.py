"""A balanced cut around seed nodes."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np

from metricopt import sets
from metricopt.graphs.convert import as_unsigned_graph, with_weight
from metricopt.sets.algebra import as_program
from metricopt.sets.nodes import Ground
from metricopt.templates.checks import require_normal_scale
from metricopt.templates.name_order import in_name_order
from metricopt.templates.set_base import SetTemplate, limits_on
from reductions.forms.set_terms import cheeger_balance, normalized_balance

_BALANCES = {"normalized": normalized_balance, "cheeger": cheeger_balance}


@in_name_order
class LocalCut(SetTemplate):
    r"""Find the set around some seed nodes with the least cut for its volume.

    Among the sets C that hold the seeds and meet the limits, it minimises the normalised cut or the Cheeger cut,

    .. math::

        \frac{\operatorname{cut}(C) \operatorname{vol}(V)}{\operatorname{vol}(C) \operatorname{vol}(V \setminus C)}
        \qquad \text{or} \qquad
        \frac{\operatorname{cut}(C)}{\min(\operatorname{vol}(C), \operatorname{vol}(V \setminus C))}.

    Label 1 marks the members. The method is that of `FractionalSetProgram`, which is local.

    The best set is often not a community. Without `solve(connected=True)` it may be the seeds plus some well separated
    groups far away, and without `max_volume` it may be the whole graph less one such group.

    Args:
        graph: in any form listed under `Graph`, with no negative weight. A self-loop counts twice in a degree.
        seeds: nodes that C must hold. Without any, the cut is global.
        max_volume, min_volume: limits on vol(C).
        balance: "normalized" or "cheeger".
        node_weights: what each node adds to a volume, by default its weighted degree. A sequence, or a dict by name.
        volume_weights: other node weights for the limits alone. All ones make them limits on size.
        weight: the attribute or column that holds the weights, as in networkx. None gives every edge the weight 1.

    Examples:
        >>> import networkx as nx, metricopt as mo
        >>> mo.LocalCut(nx.barbell_graph(4, 0), seeds=[0], max_volume=20).solve().clusters[-1]
        [0, 1, 2, 3]

    References:
        Bühler, Rangapuram, Setzer and Hein (2013).
    """

    def __init__(
        self,
        graph: Any,
        seeds: Any,
        max_volume: float | None = None,
        balance: str = "normalized",
        *,
        min_volume: float | None = None,
        node_weights: Any = None,
        volume_weights: Any = None,
        weight: Hashable = "weight",
    ) -> None:
        if not isinstance(balance, str) or balance not in _BALANCES:
            raise ValueError(f'balance must be "normalized" or "cheeger"; got {balance!r}.')
        graph = as_unsigned_graph(with_weight(graph, weight), "LocalCut")
        require_normal_scale(np.append(graph.weights, graph.loops))
        ground = Ground(graph.nodes)
        seeds = ground.mask(seeds, "the seeds")
        volume = limited = sets.volume(
            graph, None if node_weights is None else ground.weights(node_weights, "node_weights")
        )
        if volume_weights is not None:
            limited = sets.volume(graph, ground.weights(volume_weights, "volume_weights"))
        weights = volume._terms.linear
        if (weights > 0).sum() < 2:
            raise ValueError("A cut needs two nodes of positive volume. Give a graph with an edge, or node_weights.")
        if not weights[~seeds].any():
            raise ValueError(
                "The seeds hold the graph's whole volume, so nothing is left to cut off. Give fewer seeds."
            )
        denominator = sets.concave(partial(_BALANCES[balance], float(weights.sum())), volume)
        limits = limits_on(limited, "volume", min_volume, max_volume, seeds)
        super().__init__(*as_program(sets.cut(graph), denominator, limits, seeds))

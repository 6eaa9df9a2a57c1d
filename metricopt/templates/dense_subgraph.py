"""The densest subgraph, with seed nodes and limits."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from metricopt import sets
from metricopt.graphs.convert import as_unsigned_graph, with_weight
from metricopt.sets.algebra import as_program
from metricopt.sets.nodes import Ground
from metricopt.templates.base import Model
from metricopt.templates.checks import require_normal_scale
from metricopt.templates.name_order import in_name_order
from metricopt.templates.set_base import SetTemplate, limits_on


@in_name_order
class DenseSubgraph(SetTemplate):
    r"""Find the densest set of nodes, with seeds and limits if you like.

    Among the sets C that hold the seeds and meet the limits, it maximises

    .. math:: \frac{\operatorname{assoc}(C)}{|C|}, \qquad \operatorname{assoc}(C) = \sum_{i, j \in C} w_{ij},

    in which each inner edge counts twice, and so does a self-loop. Label 1 marks the members.

    Without limits the answer is exact, by a few minimum cuts, and `problem` is Charikar's linear program. The checker
    does not see the last flow, so `Certificate.certified` is False. With limits or `connected=True` the method is that
    of `FractionalSetProgram`, and the bound is the density that could be had without them.

    Args:
        graph: in any form listed under `Graph`, with no negative weight.
        seeds: nodes that C must hold.
        min_size, max_size: limits on the number of nodes in C.
        min_volume, max_volume: limits on the sum over C of `volume_weights`.
        node_weights: positive weights, whose sum replaces :math:`|C|` in the objective. A sequence, or a dict by name.
        volume_weights: by default `node_weights`, or without those the weighted degrees.
        weight: the attribute or column that holds the weights, as in networkx. None gives every edge the weight 1.

    Examples:
        >>> import networkx as nx, metricopt as mo
        >>> result = mo.DenseSubgraph(nx.lollipop_graph(5, 3)).solve()
        >>> result.clusters[-1], result.objective, result.status
        ([0, 1, 2, 3, 4], 4.0, 'optimal')

    References:
        - Goldberg (1984), for the minimum cuts.
        - Bühler, Rangapuram, Setzer and Hein (2013), for seeds and limits.
    """

    maximize = True

    def __init__(
        self,
        graph: Any,
        seeds: Any = (),
        min_size: int | None = None,
        max_size: int | None = None,
        *,
        min_volume: float | None = None,
        max_volume: float | None = None,
        node_weights: Any = None,
        volume_weights: Any = None,
        weight: Hashable = "weight",
    ) -> None:
        graph = as_unsigned_graph(with_weight(graph, weight), "DenseSubgraph")
        require_normal_scale(np.append(graph.weights, graph.loops))
        ground = Ground(graph.nodes)
        seeds = ground.mask(seeds, "the seeds")
        size = measure = sets.size(graph)
        volume = sets.volume(graph)
        if node_weights is not None:
            volume = measure = sets.volume(graph, ground.weights(node_weights, "node_weights", positive=True))
        if volume_weights is not None:
            volume = sets.volume(graph, ground.weights(volume_weights, "volume_weights"))
        limits = limits_on(size, "size", min_size, max_size, seeds)
        limits += limits_on(volume, "volume", min_volume, max_volume, seeds)
        super().__init__(*as_program(measure, sets.association(graph), limits, seeds))

    def declare(self) -> Model:
        if self._program.constraints:
            return super().declare()
        import cvxpy as cp

        from metricopt.atoms.lovasz import lovasz

        weight, association = self._program.functions
        x = cp.Variable(len(self.nodes), nonneg=True)
        constraints = [weight.linear @ x == 1]
        if self._program.seeds.any():
            constraints.append(x[self._program.seeds] >= cp.max(x))
        return cp.Problem(cp.Maximize(lovasz(sets.SetFunction(self._ground, association), x)), constraints), x

"""The densest subgraph, with seed nodes and limits."""

from typing import Any

from metricopt import sets
from metricopt.graphs.convert import as_unsigned_graph
from metricopt.sets.algebra import as_program
from metricopt.sets.nodes import Ground
from metricopt.templates.base import Model
from metricopt.templates.name_order import in_name_order
from metricopt.templates.set_base import SetTemplate, limits_on


@in_name_order
class DenseSubgraph(SetTemplate):
    """The set C with the most assoc(C) / size(C), where assoc counts each edge inside C twice.

    Without limits the answer is exact. With them, `bound` is the density that could be had without.

    Args:
        graph: its weights must not be negative.
        seeds: nodes that C must hold.
        min_size, max_size: limits on the number of nodes in C.
        min_volume, max_volume: limits on the sum over C of `volume_weights`.
        node_weights: positive weights whose sum replaces size(C) in the objective. A sequence or a dict by name.
        volume_weights: by default `node_weights`, or without those the weighted degrees.

    Example:
        >>> import networkx as nx, metricopt as mo
        >>> result = mo.DenseSubgraph(nx.lollipop_graph(5, 3)).solve()
        >>> result.objective, result.status
        (4.0, 'optimal')

    Reference: Goldberg (1984); Bühler, Rangapuram, Setzer and Hein (2013).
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
    ) -> None:
        graph = as_unsigned_graph(graph, "DenseSubgraph")
        ground = Ground(graph.nodes)
        seeds = ground.mask(seeds, "the seeds")
        size = weight = sets.size(graph)
        volume = sets.volume(graph)
        if node_weights is not None:
            volume = weight = sets.volume(graph, ground.weights(node_weights, "node_weights", positive=True))
        if volume_weights is not None:
            volume = sets.volume(graph, ground.weights(volume_weights, "volume_weights"))
        limits = limits_on(size, "size", min_size, max_size, seeds)
        limits += limits_on(volume, "volume", min_volume, max_volume, seeds)
        super().__init__(*as_program(weight, sets.association(graph), limits, seeds))

    def declare(self) -> Model:
        """Charikar's linear program, which is exact. There is none with limits."""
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

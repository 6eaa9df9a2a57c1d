"""Which LP stands for a clustering problem with constraints."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Ints, pair_count
from reductions.check.signed import clustering_cost
from reductions.forms.constrained import ConstrainedProgram, merged
from reductions.forms.metric_program import MetricProgram
from reductions.kernels.components import components
from reductions.kernels.shortest_paths import PathMetric
from reductions.routing import limits
from reductions.runtime.options import Options
from reductions.transforms import clusters, limit_rows


@dataclass(frozen=True)
class _Sizes:
    """The sizes at which the stages of a clustering's solve change."""

    nodes_interpreted: int = 50  # up to which a first run needs no compiler
    nodes_relaxed_first: int = 200  # up to which the LP takes less time than the whole search
    pairs_interpreted: int = 2000  # beyond which a whole search takes longer to interpret than to compile
    pairs_solved_in_full: int = 20_000  # up to which the LP reaches its tol within a second or two
    nodes_cut_at_root: int = 10_000  # up to which cuts at the root pay within the default work
    nodes_of_quick_tree: int = 1200  # up to which the tree raises the bound faster than the LP does


SIZES = _Sizes()


class Relaxation(NamedTuple):
    """A form to solve, and why. In an LP over clusters, node i has the row `classes[i]`."""

    form: Any
    reason: str
    classes: Ints | None = None

    def distances(self, point: Any) -> PathMetric | None:
        """A point of the form as a metric on the nodes."""
        if point is None or not isinstance(self.form, MetricProgram):
            return point
        if self.classes is None:
            n = self.form.blocks[0].n
            u, v = np.triu_indices(n, 1)
            near = point < 1
            return PathMetric(n, u[near], v[near], np.maximum(point[near], 0.0), 1.0)
        picked = self.form.rows[:, point > 0]
        firsts = np.unique(self.classes, return_index=True)[1]
        shared = sp.triu(picked @ sp.diags_array(point[point > 0]) @ picked.T, 1, format="coo")
        others = np.setdiff1d(np.arange(len(self.classes)), firsts)
        u = np.append(firsts[shared.row], firsts[self.classes[others]])
        v = np.append(firsts[shared.col], others)
        return PathMetric(len(self.classes), u, v, np.append(np.maximum(1 - shared.data, 0.0), 0.0 * others), 1.0)


def relaxations(program: ConstrainedProgram, options: Options) -> Iterator[Relaxation]:
    """The first is the one to solve. The others are those that other options lead to."""
    signed, given = program.signed, program.limits
    is_free = options.wanted_backend == "auto" and not options.is_published
    needs_pairs = options.is_published or options.backend in ("highs", "conic")
    has_room = signed.n <= limits.ALL_PAIRS_WITH_ROWS
    if is_free and (given.allow_splits or not has_room) and (found := _over_clusters(program)):
        yield found
    if given.are_none:
        yield Relaxation(signed, "")
        return
    is_dense = np.count_nonzero(signed.weights > 0) > limits.DENSE * pair_count(signed.n)
    is_small = signed.n <= limits.SMALL_WITH_ROWS
    if not (needs_pairs or is_small or (has_room and (is_dense or not given.allow_splits))):
        reason = "The LP has lengths on the attracting pairs only."
        if not given.allow_splits:
            reason += " On so many nodes it has no rows for min_size and max_clusters, which hold in the labels alone."
        yield Relaxation(program if given.has_caps else signed, reason)
    yield Relaxation(limit_rows.expand(program), "The constraints are rows on all pairs.")


def _over_clusters(program: ConstrainedProgram) -> Relaxation | None:
    signed, widest = program.signed, limits.WIDEST_CLUSTER
    if not program.limits.has_caps:
        if np.isinf(signed.repulsion).any() or not (signed.weights == -np.inf).any():
            return None
        widest = limits.WIDEST_BY_LINKS if signed.n > limits.SECOND_TRY else 2
    classes = components(signed.n, signed.u, signed.v, signed.weights == np.inf)
    budget = min(limits.FEW_CLUSTERS + limits.CLUSTERS_PER_PAIR * int((signed.weights > 0).sum()), limits.MOST_CLUSTERS)
    alone = clustering_cost(signed, classes).upper
    form = clusters.apply(merged(program, classes), program.limits.most, alone, widest, budget)
    if form is None:
        return None
    return Relaxation(form, f"The LP picks among the {form.size:,} clusters that are worth having.", classes)

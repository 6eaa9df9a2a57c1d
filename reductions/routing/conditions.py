"""When each step applies, and why. Transforms are imported where they are tried: a small model needs no numba."""

from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import pair_count
from reductions.forms.cut_program import CutProgram
from reductions.forms.edge_sdp import EdgeSDP
from reductions.forms.exact import Exact
from reductions.forms.metric_program import MetricProgram
from reductions.forms.pair_costs import PairCosts
from reductions.forms.signed_program import SignedProgram
from reductions.routing import limits
from reductions.runtime.checkpoint import is_first_version
from reductions.runtime.options import Options


class Decision(NamedTuple):
    """`reduced` is what a transform made of the form on the way to its decision."""

    applies: bool
    reason: str
    reduced: Any = None


def _decide(applies: Any, why: str, why_not: str, reduced: Any = None) -> Decision:
    return Decision(bool(applies), why if applies else why_not, reduced)


def always(reason: str) -> Any:
    return lambda form, options: Decision(True, reason)


def crossed(form: MetricProgram, options: Options) -> Decision:
    return _decide(form.has_crossed_limits, "the limits on one variable or row contradict each other", "none are")


def polyhedral(form: MetricProgram, options: Options) -> Decision:
    if not (form.terms and form.is_polyhedral):
        return Decision(False, "the model has no cone, or a curved one")
    is_small = options.wanted_backend == "auto" and _has_at_most(form, limits.SMALL_LP)
    needs_rows = is_small or form.is_integer or options.is_published or options.backend == "highs"
    return _decide(needs_rows, "the method that suits the model takes rows only", "cones are quicker than their rows")


def face(form: MetricProgram, options: Options) -> Decision:
    from reductions.transforms import face

    why = "the entries of a semidefinite matrix sum to 0, so each of its rows does"
    return _decide(found := face.apply(form), why, "no semidefinite matrix is centred", found)


def ordering(form: MetricProgram, options: Options) -> Decision:
    if options.is_published or not any(block.directed for block in form.blocks):
        return Decision(False, "no metric is directed, or the method works on the model as it stands")
    from reductions.transforms import ordering

    why = "opposite arcs sum to 1, so half of them and one row for each 3-cycle are enough"
    return _decide(found := ordering.apply(form), why, "opposite arcs do not all sum to 1", found)


def free_pairs(form: MetricProgram, options: Options) -> Decision:
    from reductions.transforms import free_pairs

    found = None if is_first_version(options.checkpoint) else free_pairs.apply(form, limits.FEW_PAIRS)
    return _decide(found, "the model mentions few of the pairs", "the model mentions many of the pairs", found)


def published(form: Any, options: Options) -> Decision:
    return _decide(options.is_published, "a fixed regularisation was asked for", "neither gamma= nor cyclic= is given")


def partitions(exact: Exact, options: Options) -> Decision:
    return _decide(
        isinstance(exact.form, SignedProgram | PairCosts), "the best partition or cut is wanted", "no pair has a cost"
    )


def cuts(exact: Exact, options: Options) -> Decision:
    return _decide(isinstance(exact.form, CutProgram), "the sparsest cut is wanted", "no cut is wanted")


def binary(form: MetricProgram, options: Options) -> Decision:
    if not form.is_integer:
        return Decision(False, "no variable is integer")
    from reductions.check.binary import read

    why = "a metric of zeros and ones is a partition or a cut"
    why_not = "the model is more than one metric of zeros and ones, linear rows and a few continuous variables"
    return _decide(found := read(form), why, why_not, found)


def binary_as_given(form: MetricProgram, options: Options) -> Decision:
    """A tree is a proof only for the program that it was grown on. Helper variables would slow it, though."""
    decision = binary(form, options)
    if decision.applies and decision.reduced.is_continuous.any() and not options.certify:
        return Decision(False, "presolve may remove its continuous variables")
    return decision


def integer(form: MetricProgram, options: Options) -> Decision:
    return _decide(form.is_integer, "some variables are integer", "no variable is integer")


def packing(form: MetricProgram, options: Options) -> Decision:
    from reductions.solvers.packing.sets import is_packing

    fewest = limits.FEW_CLUSTERS if options.tol < limits.FINE_TOL else limits.SMALL_PACKING
    applies = form.size > fewest and is_packing(form)
    return _decide(applies, "each variable is a set of rows, which it uses up", "it is not a large packing LP")


def matching(form: MetricProgram, options: Options) -> Decision:
    from reductions.solvers.packing.sets import is_packing

    if form.size <= limits.SMALL_PACKING or not is_packing(form):
        return Decision(False, "it is not a large packing LP")
    from reductions.solvers.packing.matching import left_side

    return _decide(left_side(form) is not None, "each variable pairs two sides", "its sets are no bipartite graph")


def _has_at_most(form: MetricProgram, points: int) -> bool:
    """A semidefinite cone costs a stock solver about as much as a metric on as many points."""
    sides = [getattr(applied.term, "side", 0) for applied in form.terms]
    pairs = max([sum(block.size for block in form.blocks), *(added.block.size for added in form.added_families)])
    return pairs <= pair_count(points) and max(sides, default=0) <= 2 * points


def small(form: MetricProgram, options: Options) -> Decision:
    points = limits.SMALL_LP if form.is_linear else limits.SMALL_QP
    return _decide(_has_at_most(form, points), "the problem is small", f"it has more than {points} points")


def stock(form: MetricProgram, options: Options) -> Decision:
    if options.backend != "auto":
        return Decision(True, "it was asked for")
    if _is_linear_in_few_parameters(form):
        return Decision(True, "a few parameters fix all the distances")
    is_hard = options.tol < limits.FINE_TOL or bool(form.terms) or np.any(form.row_lower == form.row_upper)
    why_not = "the problem is too large" if is_hard else "there are no equalities or cones, and tol is not fine"
    why = "the problem is fairly small, with equalities, cones or a fine tol"
    return _decide(is_hard and _has_at_most(form, limits.SMALL_IF_HARD), why, why_not)


def _is_linear_in_few_parameters(form: MetricProgram) -> bool:
    """Projections find no lower bound for such an LP, and the simplex method needs few of its rows."""
    distances = sum(block.size for block in form.blocks)
    equalities = int(np.count_nonzero(form.row_lower == form.row_upper))
    if not 0 < distances <= min(equalities, pair_count(limits.WITH_FEW_PARAMETERS)):
        return False
    return form.size - equalities <= limits.FEW_PARAMETERS and form.is_linear and not form.absolute.any()


def second_try(form: MetricProgram, options: Options) -> Decision:
    return _decide(_has_at_most(form, limits.SECOND_TRY), "projections found no proof", "the problem is too large")


def _is_dense(signed: SignedProgram) -> bool:
    return bool(np.count_nonzero(signed.weights > 0) > limits.DENSE * pair_count(signed.n))


def paths(form: MetricProgram, options: Options) -> Decision:
    from reductions.transforms import paths

    if (reduced := paths.apply(form)) is None:
        return Decision(False, "the objective is not linear over a box, or there are other constraints")
    why = "the objective is linear over a box, so only paths of attracting pairs matter"
    return _decide(options.shards or not _is_dense(reduced.signed), why, "too many pairs attract", reduced)


def contradiction(signed: SignedProgram, options: Options) -> Decision:
    from reductions.transforms.components import contradiction

    return _decide(contradiction(signed), "pairs fixed at 0 join a pair fixed at 1", "the fixed pairs agree")


def may_stream(signed: SignedProgram, options: Options) -> Decision:
    from reductions.solvers.projection.paths.row_budget import can_stream

    applies = can_stream(signed) and not (options.shards or options.is_published)
    return _decide(
        applies, "any two points may need a row", "rows follow the listed pairs, or the method needs them all"
    )


def split(signed: SignedProgram, options: Options) -> Decision:
    from reductions.transforms import components

    if options.is_published or options.checkpoint is not None or options.shards:
        return Decision(False, "one state must hold the whole problem")
    is_stock = options.backend in ("highs", "conic")
    found = components.apply(signed, 1 if is_stock else limits.BATCH)
    first = found.parts[0].program if found.parts else None
    is_giant = first and len(first.u) > limits.GIANT * len(signed.u) and (not is_stock or first.n == signed.n)
    why = f"the attracting pairs fall into independent components, solved in {len(found.parts):,} parts"
    return _decide(not is_giant, why, "one part would hold nearly all the work", found)


def signed_in_full(signed: SignedProgram, options: Options) -> Decision:
    if options.is_published or options.backend in ("highs", "conic"):
        return Decision(True, "the method that was asked for needs them")
    if options.shards:
        return Decision(False, "shards hold paths")
    is_small = options.wanted_backend == "auto" and signed.n <= limits.SMALL_LP
    return _decide(is_small or _is_dense(signed), "the graph is small or dense", "few pairs attract")


def closures(form: MetricProgram, options: Options) -> Decision:
    from reductions.solvers.closures.bottleneck import applies

    return _decide(applies(form), "one variable widens an interval around each distance", "it is not a largest error")


def edges(form: MetricProgram, options: Options) -> Decision:
    from reductions.transforms import edges

    why = "no cost is negative and one row sums all distances, so only edge lengths matter"
    return _decide(cut := edges.apply(form), why, "it is not the LP of a sparsest cut", cut)


def dense_cut(cut: CutProgram, options: Options) -> Decision:
    is_dense = cut.n > limits.SMALL_LP and len(cut.u) > limits.DENSE * pair_count(cut.n)
    return _decide(is_dense, "on a dense graph either may be the faster", "flows suit a small or sparse graph")


def small_sdp(form: EdgeSDP, options: Options) -> Decision:
    why = f"the SDP has {form.n:,} nodes and {form.m:,} pairs"
    return _decide(options.backend != "auto" or form.n <= limits.SMALL_SDP, why, why)

"""The one ordered list of steps. A form takes the first that applies, and the next if that one does not settle it."""

import pkgutil
from collections.abc import Callable
from typing import Any, NamedTuple

from reductions.forms.answer import Answer
from reductions.forms.constrained import ConstrainedProgram
from reductions.forms.cut_program import CutProgram
from reductions.forms.edge_sdp import EdgeSDP
from reductions.forms.exact import Exact
from reductions.forms.metric_program import MetricProgram
from reductions.forms.ratio_program import RatioTask
from reductions.forms.signed_program import SignedProgram
from reductions.routing import conditions as when
from reductions.runtime.options import Options


class Step(NamedTuple):
    """One way to deal with one kind of form.

    Attributes:
        backends: the values of `backend` under which the step is open. `checkpoint=` counts as "dykstra".
        home: `module:function`, loaded on first use. A solver takes the form and the run. A transform takes the
            form, its `Decision.reduced`, the run, and a function that solves another form from the top of the list.
        skips: None for a solver. For a transform, the steps that would undo it.
        is_final: False if later steps may follow an answer that is not proven.
    """

    name: str
    form: type
    backends: str
    applies: Callable[[Any, Options], when.Decision]
    home: str
    skips: tuple[str, ...] | None = None
    is_final: bool = True

    def run(self, *arguments: Any) -> Answer | None:
        return pkgutil.resolve_name(f"reductions.{self.home}")(*arguments)


_ANY = "auto highs conic dykstra"
_STOCK, _DYKSTRA = "solvers.stock.choice:solve", "solvers.projection.solver:solve"
_VIA = "routing.transformed"

# fmt: off
STEPS = (
    Step("crossed limits", MetricProgram, _ANY, when.crossed, f"{_VIA}:crossed"),
    Step("partition or cut as given", MetricProgram, "auto", when.binary_as_given, "routing.labels:solve", ()),
    Step("presolve", MetricProgram, _ANY, when.always("it may remove helper variables"), f"{_VIA}:presolved",
         ("partition or cut as given",)),
    Step("cones as rows", MetricProgram, _ANY, when.polyhedral, f"{_VIA}:as_rows", ()),
    Step("face", MetricProgram, _ANY, when.face, f"{_VIA}:on_face", ()),
    Step("ordering", MetricProgram, _ANY, when.ordering, f"{_VIA}:as_ordering", ()),
    Step("regularised dykstra", MetricProgram, "dykstra", when.published,
         "solvers.projection.published.regularised:solve"),
    Step("branch and cut", Exact, _ANY, when.partitions, "solvers.branch_and_cut.solver:solve_exact"),
    Step("sparser cuts", Exact, _ANY, when.cuts, "solvers.branch_and_cut.sparser_cut:solve"),
    Step("highs from a start", Exact, _ANY, when.always("variables are integer"), "solvers.stock.highs:solve_exact"),
    Step("partition or cut", MetricProgram, "auto", when.binary, "routing.labels:solve_rewritten", ()),
    Step("highs", MetricProgram, "auto highs", when.integer, "solvers.stock.highs:solve"),
    Step("matching", MetricProgram, "auto", when.matching, "solvers.packing.matching:solve"),
    Step("packing", MetricProgram, "auto", when.packing, "solvers.packing.first_order:solve"),
    Step("stock solver", MetricProgram, "auto highs conic", when.small, _STOCK),
    Step("paths", MetricProgram, _ANY, when.paths, f"{_VIA}:on_paths", ()),
    Step("contradiction", SignedProgram, _ANY, when.contradiction, "transforms.components:infeasible"),
    Step("rows or stream", SignedProgram, "auto dykstra", when.may_stream, "routing.streaming:solve",
         ("contradiction",)),
    Step("components", SignedProgram, _ANY, when.split, "routing.parts:solve", ("contradiction",)),
    Step("all pairs", SignedProgram, _ANY, when.signed_in_full, f"{_VIA}:signed_in_full", ("paths",)),
    Step("dykstra on paths", SignedProgram, "auto dykstra", when.always("memory then follows the graph"),
         "solvers.projection.paths.solver:solve"),
    Step("dykstra under caps", ConstrainedProgram, "auto dykstra", when.always("memory then follows the graph"),
         "solvers.projection.paths.capped:solve"),
    Step("closures", MetricProgram, "auto", when.closures, "solvers.closures.bottleneck:solve"),
    Step("edges", MetricProgram, "auto highs", when.edges, f"{_VIA}:on_edges", ()),
    Step("free pairs", MetricProgram, _ANY, when.free_pairs, f"{_VIA}:on_used_pairs", ()),
    Step("all distances", CutProgram, "conic dykstra", when.always("the method that was asked for needs them"),
         f"{_VIA}:cut_in_full", ()),
    Step("flows and dykstra", CutProgram, "auto", when.dense_cut, "routing.race:solve"),
    Step("flows", CutProgram, "auto highs", when.always("their cuts bound the edge lengths"),
         "solvers.flows.cutting_planes:solve"),
    Step("conic", EdgeSDP, "auto conic", when.small_sdp, "solvers.sdp.conic_sdp:solve"),
    Step("low_rank", EdgeSDP, "auto low_rank", when.always("it scales"), "solvers.sdp.low_rank.driver:solve"),
    Step("gaussian", EdgeSDP, "gaussian", when.always("it was asked for"), "solvers.sdp.frank_wolfe.driver:solve"),
    Step("ratio", RatioTask, "auto fista conic", when.always("the objective is a ratio of set functions"),
         "solvers.ratio.set_solve:solve"),
    Step("stock solver", MetricProgram, "auto highs conic", when.stock, _STOCK),
    Step("dykstra", MetricProgram, "auto dykstra", when.always("it scales"), _DYKSTRA, is_final=False),
    Step("stock solver", MetricProgram, "auto", when.second_try, _STOCK),
)
# fmt: on

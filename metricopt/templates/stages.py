"""What the sequence of a solve asks of a template."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np

from metricopt.graphs.id_order import order_is_known
from metricopt.rounding.monitor import Monitor
from reductions.arrays import Ints
from reductions.check.scores import Scores
from reductions.forms.certificate import FEASIBLE, Solution
from reductions.forms.exact import Exact
from reductions.runtime.options import Options
from reductions.runtime.run import Run

if TYPE_CHECKING:
    from metricopt.templates.base import Template

EXACT_TOL = 1e-7  # the default tol under exact=True

Kind = TypeVar("Kind", bound="Template")


class Search(NamedTuple):
    """What a template's search is given.

    Attributes:
        relaxed: the solution of the relaxation, or None before there is one.
        starts: labels to go on from, the best first.
        is_optimal: says whether the bound so far proves some labels, which ends the search. None without a bound.
        is_last: no search follows, so this one must return labels or raise.
        is_exact: the user will wait for a tree search.
    """

    relaxed: Solution | None
    starts: Sequence[Ints]
    effort: float
    monitor: Monitor
    is_optimal: Callable[[Ints], bool] | None
    is_last: bool
    is_exact: bool

    @classmethod
    def of_point(cls, point: Any) -> "Search":
        """The one search of `round`, from a point that proves nothing."""
        return cls(Solution(FEASIBLE, "none", point), (), 1.0, Monitor(), None, True, False)

    @property
    def point(self) -> Any:
        return None if self.relaxed is None else self.relaxed.point


class Stages(Generic[Kind]):
    """The stages of a template that has only `partition`. The templates that ship each extend this class.

    Attributes:
        searches_alone: `search` finds labels without a relaxation.
        exact_tol: the default `tol` under `exact=True`.
    """

    searches_alone = False
    exact_tol = EXACT_TOL

    def __init__(self, model: Kind) -> None:
        self.model = model

    @cached_property
    def scores(self) -> Scores:
        """How a bound on the model's forms carries over to the costs of answers."""
        return Scores()

    def cost(self, labels: Any) -> float:
        """The score as a figure to minimise."""
        with order_is_known():
            return self.turned(self.model.score(labels))

    def turned(self, figure: float) -> float:
        """A score as a cost, or a cost as a score."""
        return 0.0 - float(figure) if self.model.maximize else 0.0 + float(figure)

    def search(self, search: Search, run: Run) -> Ints | None:
        """The best labels found, or None if there are none yet."""
        if search.relaxed is None:
            return None
        if search.point is None:
            raise ValueError(f"The relaxation has no point to round ({search.relaxed.status}). Check its model.")
        found = [self.model._round(search.point, run)]
        while len(found) < round(search.effort) and not run.should_stop():
            with run.part(seed=run.options.seed + len(found)) as trial:
                found.append(self.model._round(search.point, trial))
        return min(found, key=self.cost)

    def first_effort(self) -> float:
        """The share of its effort that the search spends before the relaxation."""
        return 1.0

    def require_room(self, run: Run) -> None:
        """Refuse, before any work, a relaxation that the user has chosen by name and that cannot fit."""

    def relax(self, labels: Ints | None, enough: float, run: Run) -> Solution:
        """The solution of the relaxation, given the best labels and a bound that would prove them."""
        return self.model._relax(run)

    def seconds_to_set_up(self) -> float:
        """About how long the relaxation takes when it is stopped at once."""
        return 0.0

    def solves_finer(self, options: Options) -> bool:
        """Whether the relaxation may go on to a finer tol, where that could prove the labels."""
        return False

    def unchecked_lower(self) -> float:
        """A lower bound on the form of the tree search that a reduction has found on the way."""
        return -math.inf

    def root_share(self, exact: bool, options: Options) -> float:
        """The share of the usual work that cuts at the root get. With 0 there are none."""
        return 0.0

    def relaxation_share_if_exact(self) -> float:
        """The share of a time limit that the relaxation may take, where a tree follows."""
        return 0.25

    def exact(self, labels: Ints | None, lower: float, run: Run | None) -> Exact:
        """The form of the tree search, from these labels and this bound. Without a run, it serves only the checker."""
        raise ValueError("it has a tree search, which this model has not")

    def labels_of(self, point: Any) -> Ints:
        """The point of an `Exact` as labels."""
        return np.asarray(point)

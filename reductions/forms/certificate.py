"""What a solve proves: `Solution` inside the reduction layer, `Certificate` for the user."""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from reductions.check.tolerances import CROSSING

OPTIMAL = "optimal"
INACCURATE = "optimal_inaccurate"
FEASIBLE = "feasible"
USER_LIMIT = "user_limit"
INFEASIBLE = "infeasible"
UNBOUNDED = "unbounded"


def are_crossed(lower: float, upper: float, noise: float = 0.0) -> bool:
    return lower > upper and (math.isinf(upper) or lower - upper > noise + CROSSING * abs(upper))


def relative_gap(lower: float, upper: float, noise: float = 0.0) -> float:
    """(upper - lower) / max(|lower|, |upper|).

    `noise` is the difference that rounding alone explains. Without it an optimum of 0 could never be confirmed.
    Bounds that cross by more than rounding say nothing, so their gap is infinite.
    """
    if not (math.isfinite(lower) and math.isfinite(upper)) or are_crossed(lower, upper, noise):
        return math.inf
    if upper - lower <= noise:
        return 0.0
    return (upper - lower) / max(abs(lower), abs(upper))


class _Figures(NamedTuple):
    seconds: float
    iterations: int
    lower: float
    upper: float
    gap: float
    violation: float
    rows: int


class Offer(NamedTuple):
    """The best answer so far, as functions that are called only if a callback asks.

    Attributes:
        labels: returns the labels of a template's answer.
        point: returns the point of the run's form, or None if there is none yet.
        evaluate: takes that point and a cvxpy expression, and returns the expression's value there.
    """

    labels: Callable[[], Any] | None = None
    point: Callable[[], Any] | None = None
    evaluate: Callable[[Any, Any], Any] | None = None


class Progress(_Figures):
    """One moment of a solve, in the user's objective. `callback` receives these, and `history` keeps them.

    It unpacks as seven fields: those of a `Certificate`, and `rows`, the number of inequalities that the solver holds.
    The bounds are the solver's own, which the checker has not yet seen. In the `solve` of a template that returns
    labels, one of them is the objective of the best labels, so `gap` is the gap of the answer. Under `exact=True`,
    `iterations` counts tree nodes.

    `objective` is that of a template's best answer so far, or None. `labels` and `value` give the answer itself, but
    only to a callback: `history` keeps no answers.
    """

    objective: float | None = None
    _offer = Offer()

    @property
    def labels(self) -> Any:
        """The labels of a template's best answer so far, in the order of its nodes, or None."""
        return None if self._offer.labels is None else self._offer.labels()

    def value(self, expression: Any) -> Any:
        """The value of a cvxpy expression at the best point so far, or None. Ask while the callback runs."""
        if self._offer.point is None or self._offer.evaluate is None:
            return None
        point = self._offer.point()
        return None if point is None else self._offer.evaluate(point, expression)

    def __getstate__(self) -> dict[str, Any]:
        return {"objective": self.objective}


def offered_point(progress: Progress) -> Callable[[], Any] | None:
    """Return the way to a report's point, for a callback within metricopt that passes it on to the enclosing run."""
    return progress._offer.point


def progress_with(figures: Iterable[Any], objective: float | None, offer: Offer | None = None) -> Progress:
    """A `Progress` of these seven figures, which also tells of the best answer."""
    progress = Progress(*figures)
    progress.objective = objective
    if offer is not None:
        progress._offer = offer
    return progress


@dataclass(frozen=True)
class Solution:
    """An `Answer` and what the checker makes of it: a `Certificate` in the terms of a form, which minimises.

    `noise` is the difference between the bounds that rounding explains. `proof` can be saved, unless it is None.
    `is_lower_checked` says that `lower` is the checker's own, whatever became of `upper`.
    """

    status: str
    backend: str
    point: Any = None
    lower: float = -math.inf
    upper: float = math.inf
    gap: float = math.inf
    violation: float = 0.0
    certified: bool = False
    iterations: int = 0
    duals: Any = None
    state: Any = None
    details: Mapping[str, float] = field(default_factory=dict)
    noise: float = 0.0
    proof: Any = None
    starts: tuple[Any, ...] = ()  # for a rounding, where the relaxation suggests more than its point does
    is_lower_checked: bool = False


@dataclass(frozen=True)
class Certificate:
    r"""How a solve ended, and how close to the optimum it is proven to be.

    Solvers only propose a point and multipliers. One checker sets the bounds and the status, from the model as it was
    before any reduction. For a minimisation, `upper` is the objective of a feasible point, and `lower` comes from weak
    duality:

    .. math:: \text{lower} \le \text{optimum} \le \text{upper}, \qquad
        \text{gap} = \frac{\text{upper} - \text{lower}}{\max(|\text{lower}|, |\text{upper}|)}.

    Attributes:
        status: one of these five.

            - "optimal": the bounds meet to `tol`.
            - "user_limit": the time limit, Ctrl-C or the callback stopped the solve, or `tol` is beyond what the method
              reaches. The bounds hold.
            - "optimal_inaccurate": the solver finished, and the bounds hold but do not meet to `tol`, as under `gamma`
              or on a badly scaled model.
            - "infeasible": the multipliers combine the constraints into a contradiction.
            - "unbounded": there is a feasible point, and a feasible direction that improves for ever.
        lower: a bound on the optimum, in your objective. It is -inf without a proof.
        upper: the bound on the other side, or inf.
        gap: their relative distance.
        violation: the largest relative violation of the point returned.
        certified: the checker has proven both bounds, or that there is no optimum. It is False where a bound is
            infinite, or rests on the word of a solver, as that of a tree search does: see docs/proofs.md.
        backend: what did the work. "closure" and "presolve" mean that shortest paths or the model's own limits settled
            it.
        iterations: its sweeps, rounds or steps.
        seconds: wall time.
        history: a `Progress` for each report of the solver.
        details: figures that only one method has. Under `gamma` they are these, in your objective.

            - "regularised_dual", "regularised_primal": D and Q. D bounds the regularised optimum, and is the figure to
              compare between solvers.
            - "regularised_gap", "iterate_violation": what the two tolerances were tested on. A violation far below its
              tolerance is overstated.
            - "iterate_objective": the declared objective at the iterate, which is not quite feasible.
            - "a_priori_factor": 1 + A. The regularised optimum is at most this multiple of the declared one, constants
              aside. A is :math:`1 / \gamma` for clustering, :math:`\max(d) / \gamma` for nearness with p = 1,
              :math:`(n / (n - 1) + 1) / (2 \gamma)` for unweighted sparsest cut, and infinite where nothing is known.
            - "a_priori_bound": D / (1 + A), less the most that variables without a cost can add.
            - "a_posteriori_factor": (1 + A) / (1 + R), where R is the added term over the cost. It holds at
              convergence, if every variable has a cost or the model is a sparsest cut.
            - "a_posteriori_bound": what the best multiple of the multipliers proves, usually much the better bound.
            - "rounded_digits": present if a copy of the iterate, rounded to between 6 digits and 1, ended the solve.

    Examples:
        >>> import cvxpy as cp, metricopt as mo
        >>> x = cp.Variable(3)
        >>> found = mo.solve(cp.Problem(cp.Minimize(cp.norm1(x - [1, 1, 5])), [mo.MetricConstraint(x)]))
        >>> found.status, found.certified, round(found.lower, 3), round(found.upper, 3)
        ('optimal', True, 3.0, 3.0)
    """

    status: str
    lower: float
    upper: float
    gap: float
    violation: float
    certified: bool
    backend: str
    iterations: int
    seconds: float
    history: tuple[Progress, ...] = field(default=(), repr=False)
    details: Mapping[str, float] = field(default_factory=dict, repr=False)
    _state: Any = field(default=None, repr=False, compare=False)
    _proof: Any = field(default=None, repr=False, compare=False)
    _noise: float = field(default=0.0, repr=False, compare=False)
    _bound: float | None = field(default=None, repr=False, compare=False)

    @property
    def bound(self) -> float | None:
        """No answer is better than this. It is None where nothing is proven.

        It is `lower` for a minimisation, and `upper` for a maximisation. From `verify` on a template it is the
        `Result.bound` that the file proves, which is often stronger than the bound of the relaxation.
        """
        return self._bound

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the point and the multipliers to a file, from which `metricopt.verify` proves the bounds anew.

        Args:
            path: the file to write. It is a NumPy .npz archive, with no pickle. If it ends in .vipr, the tree search
                of a partition under `certify=True` is written for the independent checker of VIPR instead.

        Raises:
            ValueError: no multipliers stand behind the bounds, as for a set program.

        Examples:
            >>> import metricopt as mo
            >>> model = mo.MetricNearness([1, 5, 1], p=1)
            >>> model.relax().save("proof.npz")
            >>> mo.verify(model, "proof.npz").status
            'optimal'
        """
        if self._proof is None:
            raise ValueError(
                f"This answer, from the backend {self.backend!r}, has no proof to save: no multipliers stand behind "
                "its bounds. Solves of LPs, QPs, cone programs and SDPs have one."
            )
        self._proof.save(path)

    def __str__(self) -> str:
        how = f"{self.backend}, {self.seconds:.2f} s"
        if self.status in (INFEASIBLE, UNBOUNDED):
            return f"{self.status} ({how})"
        kind = "certified" if self.certified else "uncertified"
        return f"{self.status}: optimum in [{self.lower:.8g}, {self.upper:.8g}], {kind} gap {self.gap:.1e} ({how})"

"""What a solve proves: `Solution` inside the reduction layer, `Certificate` for the user."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

OPTIMAL = "optimal"
INACCURATE = "optimal_inaccurate"
FEASIBLE = "feasible"
USER_LIMIT = "user_limit"
INFEASIBLE = "infeasible"
UNBOUNDED = "unbounded"

_CROSSING = 1e-9  # a lower bound that exceeds the upper one by more than this share is an error


def are_crossed(lower: float, upper: float, noise: float = 0.0) -> bool:
    return lower > upper and (math.isinf(upper) or lower - upper > noise + _CROSSING * abs(upper))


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


class Progress(NamedTuple):
    """One moment of a solve, in the user's objective. `callback` receives these, and `history` keeps them."""

    seconds: float
    iterations: int
    lower: float
    upper: float
    gap: float
    violation: float
    rows: int


@dataclass(frozen=True)
class Solution:
    """An `Answer` and what the checker makes of it: a `Certificate` in the terms of a form, which minimises.

    `noise` is the difference between the bounds that rounding explains. `proof` can be saved, unless it is None.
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


@dataclass(frozen=True)
class Certificate:
    """How a solve ended, and how close to the optimum it is proven to be.

    Attributes:
        status: "optimal" (the bounds meet to `tol`), "infeasible" or "unbounded"; "user_limit" (stopped early) and
            "optimal_inaccurate" (the solver finished, and the bounds do not meet) claim only the bounds.
        lower, upper: they enclose the optimum, in the user's objective. An unproven side is infinite.
        gap: (upper - lower) / max(|lower|, |upper|).
        violation: the largest relative constraint violation of the point returned.
        certified: the checker has proven both bounds, or that there is no optimum. Where it is False, a bound is
            infinite or rests on the word of a solver: see docs/proofs.md.
        backend: the backend that did the work.
        iterations: its sweeps, rounds or steps.
        seconds: wall time.
        history: the bounds over time.
        details: figures that only one method has, such as the regularised dual value under `gamma=`.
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

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the point and the multipliers to an .npz file, from which `metricopt.verify` proves the bounds anew."""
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

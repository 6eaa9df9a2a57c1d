"""What a solver proposes. None of it is a claim: the checker alone says what it proves."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any


class Ending(Enum):
    """Why a solver returned."""

    FINISHED = "it has nothing left to do"
    SEARCHED = "its local search is over, and it has no way to close the gap"
    STOPPED = "it ran out of time or progress, or was asked to stop"
    NO_POINT = "it takes the form for infeasible"
    NO_BOUND = "it takes the form for unbounded, if it is feasible"


@dataclass(frozen=True)
class Answer:
    """Every form minimises, and says what its `point` and `multipliers` are.

    Attributes:
        ray: a direction along which the objective falls for ever.
        lower, upper, gap: the solver's own figures. They steer the route and never reach the user as bounds.
        unchecked_lower: a bound on the solver's word, which leaves the result uncertified where it is needed.
        state: restarts the same solver.
        tree: the `PieceTree`s of a search by steps that can be checked.
    """

    backend: str
    ending: Ending = Ending.FINISHED
    point: Any = None
    multipliers: Any = None
    ray: Any = None
    lower: float = -math.inf
    upper: float = math.inf
    gap: float = math.inf
    unchecked_lower: float = -math.inf
    iterations: int = 0
    state: Any = None
    details: Mapping[str, float] = field(default_factory=dict)
    tree: Any = None

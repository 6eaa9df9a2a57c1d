"""Whether any set meets the limits on sizes and volumes, and one that does."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from reductions.forms.ratio_program import Candidate, RatioProgram
from reductions.runtime.run import Run

_MAX_BRANCHES = 20_000  # nodes of the branch and bound tree
_MIN_SECONDS = 0.5  # given to the search even when time is up
_MAX_SECONDS = 10.0  # given to it at most
_INFEASIBLE = 2  # the status code of SciPy's milp


def find_feasible(program: RatioProgram, run: Run) -> Candidate | None:
    """A set that meets the modular constraints, by branch and bound. An error if there is provably none."""
    limits = [(limit, unit) for limit, unit in zip(program.constraints, program.units) if limit.is_modular]
    if not limits:
        return None
    rows = np.array([-np.ones(program.n), *(limit.linear / unit for limit, unit in limits)])
    most = np.array([-1.0, *(-limit.constant / unit for limit, unit in limits)])
    # Nodes that the limits cannot tell apart share one variable, which counts how many of them are taken.
    kinds, kind_of, counts = np.unique(
        np.vstack([program.seeds, rows]), axis=1, return_inverse=True, return_counts=True
    )
    seconds = _MIN_SECONDS if run.should_stop() else min(_MAX_SECONDS, max(run.remaining, _MIN_SECONDS))
    answer = milp(
        np.zeros(len(counts)),
        integrality=np.ones(len(counts)),
        bounds=Bounds(kinds[0] * counts, counts),
        constraints=LinearConstraint(kinds[1:], ub=most),
        options={"node_limit": _MAX_BRANCHES, "time_limit": seconds},
    )
    if answer.status == _INFEASIBLE:
        raise program.infeasible(" together")
    if answer.x is None:
        return None
    by_kind = np.argsort(kind_of.ravel(), kind="stable")
    turn = np.arange(program.n) - np.repeat(counts.cumsum() - counts, counts)
    members = np.zeros(program.n, np.bool_)
    members[by_kind] = turn < np.repeat(np.round(answer.x), counts)
    return program.candidate(members)

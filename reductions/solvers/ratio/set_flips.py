"""Tabu search over sets for programs with Python callables, where every trial costs a call and few can be afforded."""

import math

import numpy as np

from reductions.forms.ratio_program import Candidate, RatioProgram
from reductions.runtime.run import Run

_POOL = 32  # nodes on each side that a step tries
_PATIENCE = 30  # steps without a better set that end the search
_MAX_STEPS = 500  # in one search
_MAX_TENURE = 10  # steps for which a moved node is tabu, at most


def improve(program: RatioProgram, start: Candidate, rng: np.random.Generator, run: Run) -> Candidate:
    """A set that is no worse than `start`, and connected if both the program and `start` are."""
    free = np.flatnonzero(~program.seeds)
    best = current = start
    free_at = np.zeros(program.n, np.int64)
    seen = {start.members.tobytes(): start}
    longest = 1 + min(_MAX_TENURE, len(free) // 3)
    penalty = 0.1
    last_record = 0

    def flipped(node: int) -> Candidate | None:
        members = current.members.copy()
        members[node] = not members[node]
        if not members.any() or run.should_stop():
            return None
        if members.tobytes() not in seen:
            seen[members.tobytes()] = program.candidate(members)
        return seen[members.tobytes()]

    def rank(move: tuple[int, Candidate]) -> tuple[bool, float, float]:
        trial = move[1]
        penalised = trial.ratio + penalty * trial.violation * (best.ratio if 0 < best.ratio < math.inf else 1.0)
        return trial.key >= best.key, penalised, trial.violation

    for step in range(_MAX_STEPS):
        sides = (rng.permutation(free[current.members[free] == side])[:_POOL] for side in (False, True))
        trials = [(node, flipped(node)) for side in sides for node in side.tolist()]
        moves = [(node, new) for node, new in trials if new and (free_at[node] <= step or new.key < best.key)]
        allowed = (
            move for move in sorted(moves, key=rank) if not program.connected or program.is_connected(move[1].members)
        )
        move = next(allowed, None)
        if move is None or step - last_record > _PATIENCE:
            break
        node, current = move
        free_at[node] = step + 1 + rng.integers(1, longest + 1)
        penalty = penalty * 1.5 if current.violation else penalty / 1.2
        if current.key < best.key:
            best, last_record = current, step
    return best

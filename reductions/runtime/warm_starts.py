"""Where a solve ended, and whether another one went on from there.

A solver that takes warm starts returns a state with a `shape`, and resumes from any state of the same class and shape.
So the two states tell whether a warm start was used, wherever the solver ran. A problem that was solved in parts has a
plain tuple of states.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from reductions.arrays import Ints

_CHUNK = 2**16  # entries that are copied at a time


@dataclass(frozen=True)
class WarmState:
    """The state of a solver that has no class of its own for it. `shape` begins with the name of the method."""

    shape: tuple[Any, ...]
    parts: Mapping[str, Any]


def pairs_digest(u: Ints, v: Ints) -> bytes:
    """Stands for a list of pairs in a shape."""
    digest = hashlib.sha256()
    for ends in (u, v):
        for first in range(0, len(ends), _CHUNK):
            digest.update(ends[first : first + _CHUNK].astype(np.int64).data)
    return digest.digest()


def fits(state: Any, kind: type, shape: Any) -> bool:
    return type(state) is kind and getattr(state, "shape", None) == shape


def why_unused(start: Any, start_backend: str, end: Any, end_backend: str) -> str | None:
    """Why the solve that ended in one state did not begin from the other; None if it did."""
    if _is_empty(end):
        return f"the method that solves this model ({end_backend}) always starts afresh"
    if _is_empty(start):
        return f"the earlier solve ({start_backend}) left nothing to go on from"
    if _resumes(start, end):
        return None
    if start_backend != end_backend:
        return f"the earlier solve was by {start_backend}, and this one by {end_backend}. Name one backend for both"
    return "the earlier solve had another size, graph or method"


def _is_empty(state: Any) -> bool:
    return all(map(_is_empty, state)) if type(state) is tuple else state is None


def _resumes(start: Any, end: Any) -> bool:
    if type(start) is type(end) is tuple:
        return len(start) == len(end) and any(map(_resumes, start, end))
    return end is not None and fits(start, type(end), getattr(end, "shape", None))

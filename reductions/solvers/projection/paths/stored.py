"""Rows at rest: as a proof, and as the arrays of a checkpoint or a warm start, which know nothing of pieces."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Bools, Floats, Ints, pair_index
from reductions.families.path import nodes_of
from reductions.forms.rows import FamilyRows
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.pair_table import table
from reductions.solvers.projection.paths import kernels


class Paths(NamedTuple):
    """Rows as in `PathRows`. Their members number the `edges` first, and then the pairs (u, v)."""

    edges: Ints
    u: Ints
    v: Ints
    counts: Ints
    members: Ints
    multipliers: Floats

    def by_width(self, widths: int = 0) -> Iterator[tuple[Ints, Floats]]:
        """The members, as a matrix, and the multipliers of each width from 0."""
        row = entry = 0
        for width in range(max(widths, len(self.counts))):
            count = self.counts[width] if width < len(self.counts) else 0
            yield self.members[entry : entry + count * width].reshape(count, width), self.multipliers[row : row + count]
            row = row + count
            entry = entry + count * width

    def as_nodes(self, u: Ints, v: Ints) -> list[FamilyRows]:
        """The rows that have a multiplier, each as the walk from the end of its pair. (u, v) are all the edges."""
        groups = []
        ends = (u[self.edges], v[self.edges])
        for members, y in self.by_width():
            if len(used := np.flatnonzero(y > 0)):
                kept = members.take(used, axis=0).view(np.int32)
                nodes = nodes_of(self.v[kept[:, 0] - len(self.edges)], kept[:, 1:].copy(), *ends)
                groups.append(FamilyRows("path", nodes, y[used]))
        return groups

    def part(self, chosen: Bools) -> "Paths":
        """The rows of the chosen pairs."""
        is_own = np.append(np.zeros(len(self.edges), bool), chosen)
        groups = [(members[own], y[own]) for members, y in self.by_width() for own in [is_own[members[:, :1]].any(1)]]
        counts, members, y = _flat(groups)
        is_own[members] = True
        numbers = np.cumsum(is_own, dtype=np.uint32) - np.uint32(1)
        return Paths(self.edges[is_own[: len(self.edges)]], self.u[chosen], self.v[chosen], counts, numbers[members], y)


def _flat(groups: Sequence[tuple[Ints, Floats]]) -> tuple[Ints, Ints, Floats]:
    counts = np.bincount([members.shape[1] for members, _ in groups], [len(y) for _, y in groups]).astype(np.int64)
    members = np.concatenate([np.zeros(0, np.uint32), *(members.ravel() for members, _ in groups)])
    return counts, members, np.concatenate([np.zeros(0), *(y for _, y in groups)])


class State(Mapping[str, Any]):
    """The arrays of the pieces' rows. They are made when first read, since most solves are never resumed."""

    def __init__(self, parts: Sequence[Paths], n: int, lengths: Floats, gamma: float) -> None:
        self._given = (parts, n, lengths, gamma)

    @cached_property
    def _arrays(self) -> dict[str, Any]:
        return _as_arrays(*self._given)

    def __getitem__(self, name: str) -> Any:
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self._arrays,)


def _as_arrays(parts: Sequence[Paths], n: int, lengths: Floats, gamma: float) -> dict[str, Any]:
    """One list of rows, whose members number all edges and then the pairs, which are sorted by u."""
    u, v = np.concatenate([part.u for part in parts]), np.concatenate([part.v for part in parts])
    order = table(n, u, v, u * 0.0).places
    numbers = np.empty(len(u), np.uint32)
    shortfalls = np.empty(len(u))
    numbers[order] = np.arange(len(lengths), len(lengths) + len(u))
    starts = np.cumsum([0, *(len(part.u) for part in parts)])
    widths = max(len(part.counts) for part in parts)

    def renumbered(index: int) -> list[tuple[Ints, Floats]]:
        part = parts[index]
        own = slice(starts[index], starts[index + 1])
        rows = kernels.PathRows(part.counts, part.members, part.multipliers, part.multipliers)
        shortfalls[own] = 1 - kernels.shortest_known(rows, lengths[part.edges], len(part.u))
        return list(part._replace(members=np.append(part.edges, numbers[own]).take(part.members)).by_width(widths))

    groups = [group for alike in zip(*map(renumbered, range(len(parts)))) for group in alike]
    rows = dict(zip(("counts", "members", "multipliers"), _flat(groups)))
    ends = {"u": u[order].astype(np.int64), "v": v[order].astype(np.int64)}
    return {"centre": np.append(lengths, shortfalls[order]), "gamma": gamma, **ends, **rows}


def from_arrays(arrays: Mapping[str, Any], signed: SignedProgram, edges: int) -> tuple[Paths, Floats, Floats]:
    """The rows, the costs of their pairs, and the lengths. Kernels check no index, so we do."""
    u, v, counts = (arrays[name].astype(np.int64) for name in ("u", "v", "counts"))
    centre, y = arrays["centre"].astype(np.float64), arrays["multipliers"].astype(np.float64)
    members = arrays["members"].astype(np.uint32)
    paths = Paths(np.arange(edges, dtype=np.uint32), u.astype(np.int32), v.astype(np.int32), counts, members, y)
    if not (
        len(centre) == edges + len(u) > members.max(initial=0)
        and (len(y), len(members)) == (counts.sum(), counts @ np.arange(len(counts)))
        and all(np.all((part >= 0) & (part < np.inf)) for part in (counts, centre, y, u, v))
        and np.all((u != v) & (np.maximum(u, v) < signed.n))
        and not counts[:3].any()
        and all(np.all(rows[:, :1] >= edges) and np.all(rows[:, 1:] < edges) for rows, _ in paths.by_width())
        and arrays["gamma"] > 0
    ):
        raise ValueError("The stored state does not fit the problem.")
    costs = signed.repulsion[u] * signed.repulsion[v]
    keys = pair_index(signed.n, u, v), pair_index(signed.n, signed.u, signed.v)
    _, ours, listed = np.intersect1d(*keys, return_indices=True)
    costs[ours] = -signed.weights[listed]
    return paths, costs, centre[:edges]

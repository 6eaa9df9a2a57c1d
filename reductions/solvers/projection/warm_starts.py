"""A start for the projections from an earlier solve, of a program that may have had other constraints.

Any point and any multipliers of valid rows are a sound start. So the matching here only saves time, and cannot make a
bound false.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats, Ints
from reductions.families import blocks, family
from reductions.families.stores.working_set import family_rows, named_rows, row_hashes
from reductions.forms.metric_program import MetricBlock, MetricProgram
from reductions.forms.ragged import SparseRows
from reductions.forms.rows import FamilyRows
from reductions.runtime.run import Run
from reductions.solvers.projection import general_rows
from reductions.solvers.projection.starts import cold_start
from reductions.solvers.shared.earlier_rows import family_marks, still_valid


@dataclass(frozen=True, eq=False)
class ProgramShape:
    """What a state remembers of its program. Two shapes are equal if a solve of one can go on from the other.

    Attributes:
        terms: the function and the number of entries of each term.
        labels: the block and the family for each number in the working set.
        marks: those of the added families.
    """

    blocks: tuple[MetricBlock, ...]
    size: int
    rows: sp.csr_array
    terms: tuple[tuple[str, int], ...]
    labels: tuple[general_rows.Label, ...]
    marks: tuple[str, ...]

    @classmethod
    def of(cls, program: MetricProgram) -> "ProgramShape":
        terms = tuple((repr(applied.term), len(applied.shift)) for applied in program.terms)
        labels = tuple(general_rows.general_families(program))
        return cls(program.blocks, program.size, program.rows, terms, labels, family_marks(program))

    def __eq__(self, other: object) -> bool:
        if isinstance(other, ProgramShape):
            shares_family = not set(self.marks).isdisjoint(other.marks)
            return self.blocks == other.blocks and (bool(self.blocks) or shares_family or self.size == other.size)
        # The states of release 0.1.0 have a tuple of sizes, and fit only a program with those.
        sizes = (self.blocks, self.size, self.rows.shape[0], *(count for _, count in self.terms))
        return isinstance(other, tuple) and other == sizes and not self.marks

    def __hash__(self) -> int:
        return hash(self.blocks)


def adapted(arrays: Mapping[str, Any], earlier: ProgramShape, program: MetricProgram, run: Run) -> dict[str, Any]:
    """Return the arrays of an earlier iterate as those of this program. What is new starts cold."""
    present = ProgramShape.of(program)
    start = cold_start(program, arrays["gamma"])
    shared = min(program.size, earlier.size)  # The blocks come first, and the other variables in the order of reading.
    if program.guess is not None and program.size != earlier.size:
        start["centre"] = np.clip(program.guess, program.lower, program.upper)
        shared = sum(block.size for block in program.blocks)
    start["centre"][:shared] = arrays["centre"][:shared]
    for name in start.keys() & arrays.keys() - {"centre", "row_multipliers"}:
        if not name.startswith("term_"):
            start[name] = arrays[name]
    start["row_multipliers"] = _of_same_rows(arrays["row_multipliers"], earlier.rows, program.rows)
    unmatched: list[Any] = list(earlier.terms)
    for index, term in enumerate(present.terms):
        if term in unmatched:
            start[f"term_multipliers_{index}"] = arrays[f"term_multipliers_{unmatched.index(term)}"]
            unmatched[unmatched.index(term)] = None
    names, multipliers = general_rows.stored_rows(arrays)
    if earlier.marks or present.marks:
        groups = family_rows(names, multipliers, earlier.labels)
        names, multipliers = named_rows(
            still_valid(groups, earlier.marks, program, start["centre"], run), present.labels
        )
    return start | general_rows.stored(names, multipliers)


def _of_same_rows(multipliers: Floats, earlier: sp.csr_array, rows: sp.csr_array) -> Floats:
    """Return for each row the multiplier of an earlier row with its coefficients, or failing that at its place."""
    matched = multipliers.copy() if len(multipliers) == rows.shape[0] else np.zeros(rows.shape[0])
    old_keys, keys = (row_hashes(SparseRows.of(one, np.zeros(one.shape[0]))) for one in (earlier, rows))
    if not np.array_equal(old_keys, keys):
        distinct, groups = np.unique(old_keys, return_inverse=True)
        _, old_places, places = np.intersect1d(distinct, keys, return_indices=True)
        matched[np.isin(keys, distinct)] = 0.0
        matched[places] = np.bincount(groups, multipliers, len(distinct))[old_places]
    return matched


def from_rows(groups: Iterable[FamilyRows], program: MetricProgram, centre: Floats, gamma: float) -> dict[str, Any]:
    """Return a start with these rows and multipliers, which any method may have found, as far as they fit."""
    start = cold_start(program, gamma) | {"centre": centre}
    labels = list(general_rows.general_families(program))
    general = []
    triples: dict[str, list[tuple[Ints, Floats]]] = {}
    for rows in groups:
        block = program.blocks[rows.block] if rows.block < len(program.blocks) else None
        if block is not None and not blocks.has_triples(block):
            rows = _on_edges(rows, block)
        if (rows.block, rows.family) in labels:
            general.append(rows)
        elif block is not None and blocks.has_triples(block) and not block.ordering:
            rows = _as_triangles(rows) if rows.family == "path" else rows
            if rows.family in block.families:
                u, v, _, _ = family(rows.family).terms(rows.nodes)
                triples.setdefault(rows.family, []).append((block.columns(u, v), rows.multipliers))
    for name, parts in triples.items():
        sides, multipliers = (np.concatenate(part) for part in zip(*parts))
        sides, places = np.unique(sides, axis=0, return_inverse=True)
        start |= {f"{name}s": sides.astype(np.uint32), f"{name}_multipliers": np.bincount(places.ravel(), multipliers)}
    return start | general_rows.stored(*named_rows(general, labels))


def _as_triangles(paths: FamilyRows) -> FamilyRows:
    """Return the triangles that fan out from the first node of each path, and sum to its row."""
    nodes = paths.nodes
    fans = np.stack(np.broadcast_arrays(nodes[:, :1], nodes[:, 2:], nodes[:, 1:-1]), axis=2).reshape(-1, 3)
    is_triangle = np.diff(np.sort(fans, axis=1)).all(axis=1)
    multipliers = np.repeat(paths.multipliers, nodes.shape[1] - 2)
    return FamilyRows("triangle", fans[is_triangle], multipliers[is_triangle], paths.block)


def _on_edges(rows: FamilyRows, block: MetricBlock) -> FamilyRows:
    """Return the rows all of whose pairs are edges of a sparse metric."""
    assert block.edges is not None
    if rows.family == "triangle":
        rows = rows._replace(family="path", nodes=rows.nodes[:, [0, 2, 1]])
    u, v, _, _ = family(rows.family).terms(rows.nodes)
    fits = ((block.edges.find(u, v) >= 0) | (u == v)).all(axis=1)
    return rows._replace(nodes=rows.nodes[fits], multipliers=rows.multipliers[fits])

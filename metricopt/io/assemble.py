"""Make a graph or a matrix of what a file holds."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from metricopt.distances import measured_entries, mirrored_triangle
from metricopt.graphs.cells import shorten
from metricopt.graphs.convert import Listed, from_sorted_edges
from metricopt.graphs.graph import Graph
from metricopt.graphs.numbering import compact, sort_keys
from metricopt.graphs.quadratic import Quadratic, as_quadratic, from_terms
from metricopt.graphs.repeats import combined, combined_runs
from metricopt.io.content import Listing, NamedMatrix, Square, blank_square, gaps_as_zeros, named_matrix
from metricopt.io.names import NameNumbering, doubtful_name, missing_number
from metricopt.io.source import Source
from reductions.arrays import Bools, Floats, Ints

_KINDS = (np.int32, np.int32, np.float64, np.uint32, np.bool_)  # of the columns of a Batch, once they are joined
_ROUNDING = 1e-12  # two weights of one pair agree if they differ by less than this share
_SETTLE = 'Pass symmetrize="mean" (or "sum", "max", "min") to combine them.'


class Entries(NamedTuple):
    """All that a file lists, with repeats and in the direction given. `arcs` marks the entries that are one-way."""

    nodes: Sequence[Hashable]
    u: Ints
    v: Ints
    weights: Floats
    lines: Ints
    arcs: np.ndarray

    def pair(self, entry: int) -> str:
        return f"{shorten(self.nodes[self.u[entry]])} to {shorten(self.nodes[self.v[entry]])}"

    def keys(self, directed: Any) -> Ints:
        """A number for each pair. Where `directed` is false, both directions have the same."""
        # The lower end times n plus the higher, without temporary arrays.
        keys = np.minimum(self.u, self.v, dtype=np.int64)
        keys *= len(self.nodes) - 1
        keys += self.u
        keys += self.v
        return np.where(directed, self.u * np.int64(len(self.nodes)) + self.v, keys) if np.any(directed) else keys

    def take(self, chosen: Ints) -> "Entries":
        return Entries(self.nodes, *(np.asarray(column)[chosen] for column in self[1:]))

    def with_reverses(self, chosen: Bools) -> "Entries":
        back = self.take(np.flatnonzero(chosen))
        return Entries(self.nodes, *map(np.append, self[1:], back._replace(u=back.v, v=back.u)[1:]))


def to_graph(source: Source, content: Listing | Square, symmetrize: str | None) -> Graph:
    entries = gather(source, content) if isinstance(content, Listing) else _nonzeros(source, content)
    if not entries.nodes:
        raise source.error("the file holds no edges.")
    if not source.weighted:
        entries = entries._replace(weights=np.ones(len(entries.u)))
    unsettled = isinstance(content, Listing) and symmetrize is None
    if isinstance(content, Listing) and unsettled and source.weighted and content.parallel != "no":
        entries = _add_parallel(source, entries, surely=content.parallel == "yes")
    graph = from_sorted_edges(entries.nodes, *merge(source, entries, symmetrize, directed=False), has_links=True)
    if isinstance(content, Listing) and unsettled:
        if source.notes["format"] == "mtx" and source.weighted:
            _warn_of_both_triangles(source, entries, graph.m + int(np.count_nonzero(entries.u == entries.v)))
        _warn_of_direction(source, entries, content.directed)
    return replace(graph, _weight_name=_weight_name(source), _stored_as=_stored_as(content))


def to_arcs(source: Source, content: Listing | Square, repeats: str | None) -> Listed:
    """Where a format tells edges from arcs, an edge is an arc each way."""
    if isinstance(content, Listing):
        entries = gather(source, content)
        if content.sparse or content.parallel != "no":
            entries = entries.with_reverses(~entries.arcs & (entries.u != entries.v))
        repeats = repeats or ("sum" if source.weighted and content.parallel != "no" else None)
    else:
        u, v = np.nonzero(values := gaps_as_zeros(content.values))
        entries = Entries(list(content.nodes), u, v, values[u, v].astype(np.float64), 0 * u, np.ones(len(u), bool))
    if not entries.nodes:
        raise source.error("the file holds no edges.")
    if not source.weighted:
        entries = entries._replace(weights=np.ones(len(entries.u)))
    return Listed(entries.nodes, *merge(source, entries, repeats, directed=True), weight_name=_weight_name(source))


def to_matrix(source: Source, content: Listing | Square, symmetrize: str | None) -> NamedMatrix:
    is_combined = False
    stored_as = _stored_as(content)
    if isinstance(content, Listing):
        content, is_combined = _fill(source, content, symmetrize)
    if not content.nodes:
        raise source.error("the file holds no matrix.")
    values = np.asarray(content.values, dtype=np.float64)
    if (whole := mirrored_triangle(values, symmetrize, str(source.path))) is not None:
        values = whole
    elif symmetrize is not None and not is_combined:
        diagonal = np.diagonal(values).copy()
        values = combined(values, values.T, symmetrize)
        np.fill_diagonal(values, diagonal)
    np.fill_diagonal(values, np.nan_to_num(values.diagonal()))
    return named_matrix(values, list(content.nodes), stored_as)


def to_lengths(source: Source, content: Listing | Square, symmetrize: str | None, directed: bool) -> Listed:
    """The edges or arcs that the file has a length for. In a matrix, NaN marks the others, or else 0."""
    if isinstance(content, Listing):
        entries = gather(source, content)
    else:
        values = np.asarray(content.values, dtype=np.float64)
        u, v, _ = measured_entries(values)
        entries = Entries(list(content.nodes), u, v, values[u, v], 0 * u, np.ones(len(u), bool))
    if not len(entries.u):
        raise source.error("the file holds no edges.")
    entries = entries.take(np.flatnonzero(~np.isnan(entries.weights)))
    # A row of a table of pairs is an arc. Any other format says which of its entries are.
    if directed and isinstance(content, Listing) and not content.is_table:
        entries = entries.with_reverses(~entries.arcs)
    elif not directed and symmetrize is None and isinstance(content, Listing):
        _warn_of_direction(source, entries, content.directed)
    u, v, lengths = merge(source, entries, symmetrize, directed=directed)
    is_short = _stored_as(content) in (np.float16, np.float32)
    return Listed(entries.nodes, u, v, lengths.astype(_stored_as(content)) if is_short else lengths)


def to_quadratic(source: Source, content: Listing | Square) -> Quadratic:
    """Each row of a table of pairs is one term. In a symmetric matrix, an entry stands for its mirror image too."""
    if isinstance(content, Square):
        return as_quadratic(to_matrix(source, content, None))
    format = source.notes["format"]
    if not (content.is_table or content.sparse or format == "gset"):
        raise source.error(f"the format {format!r} holds a graph, and no QUBO. For a maximum cut, use max-cut.")
    if not content.valued:
        raise source.error("expected a coefficient after each pair of variables.")
    if format == "edges" and any("vartype=spin" in text.lower() for _, text in source.head[:1]):
        raise source.error("this model of dimod has spins. Write it with change_vartype('BINARY'), or pass the model.")
    entries = gather(source, content)
    if content.is_table or entries.arcs.all():
        return from_terms(entries.nodes, entries.u, entries.v, entries.weights)
    source.notes["symmetric"] = True
    u, v, weights = merge(source, entries, None, directed=False)
    return from_terms(entries.nodes, u, v, np.where(u == v, weights, 2 * weights))


def _weight_name(source: Source) -> str | None:
    """The name of the column of weights, unless the user chose it."""
    name = source.notes.get("columns", {}).get("weight")
    return name if source.columns is None and isinstance(name, str) else None


def _stored_as(content: Listing | Square) -> Any:
    return content.stored_as if isinstance(content, Listing) else content.values.dtype


def gather(source: Source, listing: Listing) -> Entries:
    numbering = NameNumbering()
    columns = tuple[list[Any], ...]([] for _ in _KINDS)
    for u, v, weights, lines, arcs in listing.batches:
        if listing.nodes is None:
            numbering.add(u, v)
            u = v = ()
        for column, part in zip(columns, (u, v, weights, lines, np.broadcast_to(arcs, len(weights)))):
            column.append(part)
    u, v, weights, lines, arcs = (
        np.concatenate([np.empty(0, kind), *column], dtype=kind, casting="unsafe")
        for column, kind in zip(columns, _KINDS)
    )
    if listing.nodes is None:
        nodes, ends = numbering.finish()
        u, v = ends[0::2], ends[1::2]
    else:
        nodes = list(listing.nodes)
    entries = Entries(nodes, u, v, weights, lines, arcs)
    if listing.nodes is None and nodes and not isinstance(nodes[0], int):
        _warn_of_slips(source, entries)
    elif listing.is_table and nodes[:1] == [-1]:
        source.warn("-1 is read as a node, though no other is negative. If it marks a missing one, remove its rows.")
    return _add_repeated_entries(entries) if listing.sparse else entries


def _add_repeated_entries(entries: Entries) -> Entries:
    """The entries of a sparse matrix, with those in one place added up, as SciPy does."""
    keys = entries.keys(True)
    if (keys[1:] > keys[:-1]).all() or np.diff(np.sort(keys)).all():
        return entries
    _, firsts, place = np.unique(keys, return_index=True, return_inverse=True)
    return entries.take(firsts)._replace(weights=np.bincount(place, entries.weights).astype(np.float64))


def _warn_of_slips(source: Source, entries: Entries) -> None:
    nodes: Any = entries.nodes
    names = [dataset for dataset, _ in nodes] if isinstance(nodes[0], tuple) else nodes

    def first_line(node: int) -> int:
        return int(entries.lines[np.argmax((entries.u == node) | (entries.v == node))])

    if (absent := missing_number(names)) is not None:
        cause = f"{shorten(names[absent])} marks a missing value among numbered nodes, and would join all its pairs"
        raise source.error(f"{cause}. Remove such rows, or give that node a number.", first_line(absent))
    if doubt := doubtful_name(names):
        source.warn(doubt[1], first_line(doubt[0]))


def merge(source: Source, entries: Entries, how: str | None, *, directed: bool) -> tuple[Ints, Ints, Floats]:
    """Each pair once, in order. Its repeats must agree, unless `how` combines them."""
    order, keys = sort_keys(entries.keys(directed))
    weights = entries.weights.take(order)
    repeats = np.flatnonzero(keys[1:] == keys[:-1]) + 1
    if len(repeats):
        is_first = np.ones(len(keys), bool)
        is_first[repeats] = False
        if how is None:
            firsts = np.searchsorted(keys, keys[repeats])
            clashes = ~np.isclose(weights[repeats], weights[firsts], rtol=_ROUNDING, atol=0, equal_nan=True)
            if clashes.any():
                first, second = order[firsts[clashes][0]], order[repeats[clashes][0]]
                raise source.error(_disagreement(entries, first, second, len(np.unique(firsts[clashes]))))
            weights = compact(weights, is_first)
        else:
            weights = combined_runs(weights, np.flatnonzero(is_first), how)
        keys = compact(keys, is_first)
    u, v = np.divmod(keys, max(len(entries.nodes), 1), out=(order[: len(keys)], keys))
    return u, v, weights


def _nonzeros(source: Source, square: Square) -> Entries:
    """Both directions of each pair that has a value in either, unless only one triangle is filled in."""
    values = _without_gaps(source, square)
    present = values != 0
    if source.weighted and np.triu(present, 1).any() and np.tril(present, -1).any():
        present |= present.T
    u, v = np.nonzero(present)
    lines = np.zeros(len(u), np.int64) if square.lines is None else np.asarray(square.lines)[u]
    return Entries(list(square.nodes), u, v, values[u, v].astype(np.float64), lines, np.ones(len(u), bool))


def _without_gaps(source: Source, square: Square) -> np.ndarray:
    """A pair that is left out both ways is no edge."""
    if not np.isnan(square.values).any():
        return square.values
    whole = mirrored_triangle(square.values, None, "")
    values = square.values if whole is None else whole
    gaps = np.isnan(values) & ~np.eye(len(values), dtype=bool)
    if gaps.any():
        one_sided = gaps & ~gaps.T
        i, j = divmod(int((one_sided if one_sided.any() else gaps).argmax()), len(values))
        pair = f"{shorten(square.nodes[i])} to {shorten(square.nodes[j])}"
        line = square.lines and square.lines[i]
        if one_sided.any():
            raise source.error(f"{pair} is empty or not a number, unlike its mirror image. Fill it in.", line or None)
        source.warn(f"pairs without a value, such as {pair}, are read as no edge ({gaps.sum() // 2:,} in all).")
    return gaps_as_zeros(values)


def _add_parallel(source: Source, entries: Entries, *, surely: bool) -> Entries:
    _, firsts, pair = np.unique(2 * entries.keys(entries.arcs) + entries.arcs, return_index=True, return_inverse=True)
    if len(firsts) == len(pair):
        return entries
    if not surely:
        again = int(np.argmax(firsts[pair] != np.arange(len(pair))))
        source.warn(
            f"{entries.pair(again)} is listed again, and the weights of such parallel edges are added. "
            'Pass symmetrize="max" to count each pair once, or symmetrize="sum" to add them.',
            int(entries.lines[again]),
        )
    return entries.take(firsts)._replace(weights=np.bincount(pair, entries.weights).astype(np.float64))


def _warn_of_both_triangles(source: Source, entries: Entries, pairs: int) -> None:
    if pairs < len(entries.u) and not entries.arcs.any():
        source.warn(
            "this symmetric matrix lists pairs on both sides of its diagonal. They count once here, and twice in "
            'SciPy. Pass symmetrize="max" for the first, or symmetrize="sum" for the second.'
        )


def _warn_of_direction(source: Source, entries: Entries, declared: bool) -> None:
    if not entries.arcs.any():
        return
    # Sorted, a pair's two directions are neighbours.
    order, keys = sort_keys(2 * entries.keys(False) + (entries.u > entries.v))
    reverses = keys.take(np.searchsorted(keys, keys ^ 1), mode="clip")
    one_way = order[(reverses != keys ^ 1) & (entries.arcs & (entries.u != entries.v))[order]]
    if len(one_way) or declared:
        first = int(one_way.min()) if len(one_way) else None
        example = "" if first is None else f": {entries.pair(first)} has no reverse (such arcs: {len(one_way):,})"
        source.warn(
            f"the graph is directed{example}. It is read as undirected, and a mutual pair counts once. "
            'Pass symmetrize="max" for that, or symmetrize="sum" to add the two directions.',
            None if first is None else int(entries.lines[first]),
        )


def _disagreement(entries: Entries, first: int, second: int, count: int) -> str:
    def entry(i: int) -> str:
        place = f" (line {entries.lines[i]})" if entries.lines[i] else ""
        return f"{entries.pair(i)} is {entries.weights[i]:.12g}{place}"

    if entries.u[first] == entries.u[second]:
        cause = "a pair is listed more than once with weights that disagree"
    else:
        cause = "the data is directed or asymmetric, as two directions disagree"
    pairs = f" {count:,} pairs disagree in all." if count > 1 else ""
    return f"{cause}: {entry(first)}, but {entry(second)}.{pairs} {_SETTLE}"


def _fill(source: Source, listing: Listing, symmetrize: str | None) -> tuple[Square, bool]:
    """The matrix of a list, and whether `symmetrize` has been applied to it."""
    if not listing.valued:
        raise source.error("expected a square table of numbers, or a list of pairs with a value for each.")
    entries = gather(source, listing)
    nodes = entries.nodes
    values = blank_square(source, len(entries.nodes))
    is_combined = symmetrize is not None and not (listing.sparse and entries.arcs.any())
    u, v, weights = merge(source, entries, symmetrize, directed=not is_combined)
    listed = np.eye(len(nodes), dtype=bool)
    values[u, v], listed[u, v] = weights, True
    # An edge stands for its mirror image too, and an arc does not.
    mirrors = np.zeros_like(listed)
    mirrors[entries.v, entries.u] = ~entries.arcs
    if is_combined or not (listing.sparse or listed[v, u][u != v].any()):
        mirrors[v, u] = True
        if not is_combined:
            _warn_of_direction(source, entries, listing.directed)
    mirrors &= ~listed
    values[mirrors] = values.T[mirrors]
    listed |= mirrors
    if listing.sparse:
        return Square(nodes, values), is_combined
    if (absent := ~(listed | listed.T)).any():
        i, j = divmod(int(absent.argmax()), len(nodes))
        raise source.error(
            f"this is a list of pairs, and {absent.sum() // 2:,} of them have no value, such as {shorten(nodes[i])} "
            f"and {shorten(nodes[j])}. A matrix needs every pair: add them, or read the file as a graph, "
            "which check_metric and MetricNearness take with edges_only=True."
        )
    values[~listed] = np.nan
    return Square(nodes, values), is_combined

"""What the page compares, and the table and columns that each comparison is read from. Less is always better."""

import math
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from benchmarks.results import Suites

OURS = "metricopt"
SECONDS = "seconds"
Row = dict[str, Any]
Tables = dict[str, dict[str, Any]]


class Bar(NamedTuple):
    """`value` is NaN where there is no figure. `is_capped` means that it is at least this."""

    instance: str
    solver: str
    value: float
    is_capped: bool = False
    note: str = ""


class Panel(NamedTuple):
    title: str
    unit: str
    method: str
    bars: list[Bar]


class Family(NamedTuple):
    title: str
    panels: list[Panel]

    @property
    def slug(self) -> str:
        return re.sub(r"\W+", "-", self.title.lower())


def number(cell: Any) -> float:
    """The figure in a cell such as 0.5, "1,234" or "> 20"; NaN for one such as "failed"."""
    found = re.fullmatch(r"(?:> |more than )?(-?[\d.]+(?:e[-+]?\d+)?)", str(cell).replace(",", ""))
    return float(found[1]) if found else math.nan


def _bar(instance: Any, solver: str, cell: Any, note: str = "") -> Bar:
    return Bar(str(instance), solver, number(cell), str(cell).startswith((">", "more than")), note)


Reader = Callable[[Row, Tables], Iterator[Bar]]  # the bars of one row, given all tables of its suite


def _race(instance: str = "") -> Reader:
    """For the rows of `peers.comparison`. `instance` is formatted with the row."""

    def read(row: Row, _: Tables) -> Iterator[Bar]:
        solver, gap = OURS if row["solver"] == "low_rank" else row["solver"], number(row.get("proven gap"))
        yield _bar(instance.format_map(row), solver, row["seconds"], f"gap {gap:.2g}" if gap > 1e-3 else "")

    return read


def _columns(instance: str, ours: str, peers: dict[str, str]) -> Reader:
    """For rows with a column for each solver. A peer that was not run on a row is left out."""

    def read(row: Row, _: Tables) -> Iterator[Bar]:
        if theirs := [_bar(row[instance], name, row[column]) for name, column in peers.items() if row.get(column)]:
            yield from (_bar(row[instance], OURS, row[ours]), *theirs)

    return read


def _published_work(ours: str) -> Reader:
    def read(row: Row, _: Tables) -> Iterator[Bar]:
        work = row.get("published work, s") or number(row.get("times the published work")) * number(row[ours])
        if work > 0 or row[ours] is None:
            yield from (_bar(row["graph"], OURS, row[ours]), _bar(row["graph"], "the published work", work))

    return read


def _from_bound(instance: str, bound: Any, values: dict[str, Any]) -> Iterator[Bar]:
    for solver, value in values.items():
        yield Bar(instance, solver, 100 * abs(number(value) / number(bound) - 1))


def _multicut(row: Row, _: Tables) -> Iterator[Bar]:
    return _from_bound(row["instance"], row["bound"], {OURS: row[OURS], "bioimage-cpp": row["bioimage-cpp"]})


def _leiden(row: Row, tables: Tables) -> Iterator[Bar]:
    bound = next(other["bound"] for other in tables["Modularity"]["rows"] if other["graph"] == row["graph"])
    return _from_bound(row["graph"], bound, {OURS: row[OURS], "Leiden": row["Leiden"]})


def _capped(row: Row, _: Tables) -> Iterator[Bar]:
    values = {OURS: row["modularity"], "leidenalg": row["leidenalg"]}
    return _from_bound(f"{row['graph']}, {row['cap']}", row["bound"], values)


def _capped_seconds(row: Row, _: Tables) -> Iterator[Bar]:
    for solver, column in ((OURS, "s"), ("leidenalg", "leidenalg s")):
        yield _bar(f"{row['graph']}, {row['cap']}", solver, row[column])


def _gset(row: Row, _: Tables) -> Iterator[Bar]:
    if row["published"]:
        values = {OURS: row["objective"], "the published answer": row["published"]}
        yield from _from_bound(f"{row['graph']}, {row['problem']}", row["SDP optimum"].split()[-1], values)


def _best_peer(row: Row, _: Tables) -> Iterator[Bar]:
    yield _bar(row["model"], OURS, row["our seconds"])
    if row.get("its seconds"):
        yield _bar(row["model"], "the best stock solver", row["its seconds"], row["best peer"] or "")


class _Source(NamedTuple):
    """`table` is a pattern for the whole title of the suite's table. The first that matches is shown."""

    title: str
    suite: str
    table: str
    read: Reader
    unit: str = SECONDS


_OFF_BOUND = "% from the proven bound"
_MULTICUT, _LEIDEN = "Correlation clustering beside multicut heuristics", "Modularity beside Leiden"
_MIN_MAX = {"greedy joining (A*)": "published A*", "the correlation metric": "DMN"}
_LOCAL = {"the published cut": "published", "a PageRank sweep": "PageRank sweep"}
_HIGHS = {name: name for name in ("HiGHS simplex", "HiGHS interior point")}
_FAMILIES = {
    "Metric repair": [_Source("Repairing a table", "nearness", "Nearness beside the peers", _race("p = {p}"))],
    "Correlation clustering": [
        _Source("The clustering LP", "core", "Correlation clustering beside the peers", _race("{instance}")),
        _Source("Jaccard LPs to 1e-2", "correlation", ".* on Jaccard weights", _published_work("s to 1e-2")),
        _Source("Multicut", "correlation", _MULTICUT, _columns("instance", "s", {"bioimage-cpp": "its s"})),
        _Source("Multicut", "correlation", _MULTICUT, _multicut, _OFF_BOUND),
    ],
    "Modularity": [
        _Source("Modularity LPs to 1e-3", "modularity", "Modularity", _published_work("s to 1e-3")),
        _Source("The proven optimum", "modularity", "The highest modularity, proven", _race("{graph}")),
        _Source("Communities", "modularity", _LEIDEN, _columns("graph", "s", {"Leiden": "Leiden s"})),
        _Source("Communities", "modularity", _LEIDEN, _leiden, _OFF_BOUND),
        _Source("A cap on sizes", "constrained", "A cap on sizes", _capped_seconds),
        _Source("A cap on sizes", "constrained", "A cap on sizes", _capped, _OFF_BOUND),
    ],
    "Sparsest cut": [
        _Source("The Leighton-Rao LP", "sparsest_cut", "The Leighton-Rao LP beside the peers", _race("{graph}")),
        _Source("Sparsest cut LPs", "sparsest_cut", "Sparsest cut", _published_work("LP s")),
    ],
    "Min-max clustering": [
        _Source("The min-max LP", "min_max", ".*: against explicit rows", _race()),
        _Source("Partitions", "min_max", ".*: partitions", _columns("graph", "default", _MIN_MAX), "disagreements"),
    ],
    "Max-k-Cut and Max-Agree": [
        _Source("The Max-Cut SDP of G14", "sdp", ".* against SCS", _race()),
        _Source("Gset", "sdp", ".* on Gset", _gset, _OFF_BOUND),
    ],
    "Set programs": [
        _Source("Local cuts of ca-grqc", "set_programs", ".* of ca-grqc", _columns("share", OURS, _LOCAL), "mean ratio")
    ],
    "Models written in cvxpy": [
        _Source("Convex models", "models", "Models on .* beside the peers", _best_peer),
        _Source("Linear ordering", "directed", "The LP of linear ordering", _columns("instance", "seconds", _HIGHS)),
    ],
}


def families(suites: Suites) -> list[Family]:
    """Those of which something was measured."""
    found = [
        Family(title, [panel for source in sources if (panel := _panel(source, suites))])
        for title, sources in _FAMILIES.items()
    ]
    return [family for family in found if family.panels]


def _panel(source: _Source, suites: Suites) -> Panel | None:
    tables = suites.get(source.suite, {}).get("tables", {})
    for title, table in tables.items():
        if re.fullmatch(source.table, title):
            bars = [bar for row in table["rows"] for bar in source.read(row, tables)]
            return Panel(source.title, source.unit, table["method"], bars) if bars else None
    return None

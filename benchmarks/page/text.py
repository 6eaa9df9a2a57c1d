"""The words and tables of docs/benchmarks.md, and the README's figures."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from benchmarks.harness import markdown_table
from benchmarks.page.panels import OURS, SECONDS, Family, Panel, families, number
from benchmarks.results import FILE, Suites

CHARTS = "benchmarks"  # the folder of the charts, beside the page
_MARKED = re.compile(r"(<!-- figures -->\n).*?(<!-- /figures -->)", re.DOTALL)
_PLANTED = "Planted signed graphs"
_WITHOUT_CHARTS = (
    "inequalities",
    "search",
    "root_cuts",
    "large_bounds",
    "scale",
)  # suites whose tables stand as measured


class _Headline(NamedTuple):
    """The rows of a table whose `key` column holds `value`, or all. `gap` is the one that was timed, or its column."""

    problem: str
    suite: str
    table: str
    key: str | None
    value: str | None
    gap: str
    seconds: str
    size: str = "nodes"


_JACCARD = (
    "correlation clustering LP of {graph}, {size} nodes",
    "correlation",
    "Correlation clustering on Jaccard weights",
)
_REPAIR = "least-squares metric repair of {size} points, written in cvxpy", "nearness", "Nearness of random data"
_HEADLINES = (
    _Headline(*_REPAIR, "n", "1000", "gap", "seconds", "n"),
    _Headline(
        "modularity LP of email, {size} nodes", "modularity", "Modularity", "graph", "email", "1e-3", "s to 1e-3"
    ),
    _Headline(
        "sparsest cut LP of vassar85, {size} nodes", "sparsest_cut", "Sparsest cut", "graph", "vassar85", "5e-7", "LP s"
    ),
    _Headline(*_JACCARD, "graph", "ca-hepth", "1e-2", "s to 1e-2"),
    _Headline(*_JACCARD, "graph", "ca-hepph", "1e-2", "s to 1e-2"),
    _Headline("clustering LP of a planted signed graph, {size} nodes", "scale", _PLANTED, None, None, "gap", "seconds"),
)

_PAGE = """# Benchmarks

Seconds to a certified gap. This page is generated from [the raw results](../{file}), which hold more.

{headlines}

{headline_methods}

## Method

Each measurement runs alone, in its own process, on all cores, with kernels already compiled. It runs once unless its
description says otherwise. Times are wall seconds on a shared machine, whose speed varies up to twofold between runs.
In every chart shorter is better, and a hatched bar was stopped at its cap.
Stock solvers get the same cvxpy model with every triangle written out, and prove no gap.
Cyclic Dykstra is the method as published: it solves a regularised problem, and its gap is shown where it exceeds 1e-3.

**The published work** on an instance is the number of passes that Veldt, Gleich, Wirth and Saunderson (2019) logged,
times one pass. A pass is the time of a scalar, single-thread numba loop that tests all three inequalities of every
triple, measured at n = 600 and scaled by n³. That is the least their solver could cost here, and several times less
than the times they report.

## Where a peer wins

These are all the cases in the charts below, to the digits that were recorded.

{wins}

{families}

## Measuring again

`make bench DATA=folder PAGE=1` measures what this page shows, and writes it anew. Without `PAGE=1` it runs everything,
which takes much longer. `SUITES="nearness sdp"` picks suites. The data is not distributed with the code:
`python -m benchmarks --help` says what its folder holds.

{runs}
"""


def page(suites: Suites) -> str:
    found = families(suites)
    shown = {panel.method for family in found for panel in family.panels}
    methods = {
        f"**{line.table}.** {method}": None
        for line in _HEADLINES
        if (method := _table(suites, line).get("method")) and method not in shown
    }
    wins = [win for family in found for panel in family.panels for win in _wins(panel)]
    return _PAGE.format(
        file=FILE.as_posix(),
        headlines=_headlines(suites),
        headline_methods=" ".join(methods),
        wins="\n".join(wins) or "There are none.",
        families="\n\n".join([*map(_family, found), *_plain_tables(suites)]),
        runs=_runs(suites),
    )


def readme(text: str, suites: Suites) -> str:
    if not _MARKED.search(text):
        raise ValueError("The README has no place for figures. Add the lines <!-- figures --> and <!-- /figures -->.")
    hardware = " or ".join(dict.fromkeys(suites[line.suite]["hardware"] for line in _HEADLINES if _table(suites, line)))
    caption = f"To a certified gap, on {hardware}. [Benchmarks](docs/benchmarks.md) has the method and the peers."
    return _MARKED.sub(lambda found: f"{found[1]}{caption}\n\n{_headlines(suites)}\n\n{found[2]}", text)


def _table(suites: Suites, line: _Headline) -> dict:
    return suites.get(line.suite, {}).get("tables", {}).get(line.table, {})


def _headlines(suites: Suites) -> str:
    rows = []
    for line in _HEADLINES:
        for row in _table(suites, line).get("rows", ()):
            if line.key is None or str(row[line.key]) == line.value:
                size, gap, seconds = int(number(row[line.size])), number(row.get(line.gap, line.gap)), row[line.seconds]
                is_reached = math.isfinite(gap + number(seconds)) and ">" not in str(seconds)
                rows.append(
                    {
                        "problem": line.problem.format_map(row | {"size": f"{size:,}"}),
                        "inequalities": _scientific(3 * math.comb(size, 3), 0),
                        "gap": _scientific(gap, 1) if is_reached else "",
                        "seconds": _rounded(number(seconds)) if is_reached else "not reached",
                    }
                )
    return markdown_table(rows)


def _scientific(value: float, decimals: int) -> str:
    mantissa, exponent = f"{value:.{decimals}e}".split("e")
    return f"{mantissa.removesuffix('.0')}e{int(exponent)}" if value else "0"


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def _wins(panel: Panel) -> Iterator[str]:
    """A line for each peer that beats us on some instance."""
    ours = {bar.instance: bar for bar in panel.bars if bar.solver == OURS}
    for peer in dict.fromkeys(bar.solver for bar in panel.bars if bar.solver != OURS):
        pairs = [(ours[bar.instance], bar) for bar in panel.bars if bar.solver == peer]
        won = [(we, it) for we, it in pairs if it.value >= 0 and not it.is_capped and not we.value <= it.value]
        if not won:
            continue
        where = " and ".join(it.instance for _, it in won) if len(won) <= 2 else f"{len(won)} of {len(pairs)} instances"
        line = f"- {panel.title}: {peer} is {'faster' if panel.unit == SECONDS else 'better'}" + f" on {where}" * bool(
            where
        )
        if any(math.isnan(we.value) or we.is_capped for we, _ in won):
            yield f"{line}, where metricopt does not always finish."
        elif panel.unit == SECONDS:
            yield f"{line}, by up to {_rounded(max(we.value / it.value for we, it in won))} times."
        else:
            lead = _rounded(max(we.value - it.value for we, it in won))
            yield f"{line}, by up to {lead}{'% of the bound' if panel.unit[0] == '%' else f' in {panel.unit}'}."


def _family(family: Family) -> str:
    methods = dict.fromkeys(f"- **{panel.title}.** {panel.method}" for panel in family.panels)
    picture = f"![{family.title}: metricopt beside its peers]({CHARTS}/{family.slug}.png)"
    return f"## {family.title}\n\n{picture}\n\n" + "\n".join(methods)


def _plain_tables(suites: Suites) -> Iterator[str]:
    for name in _WITHOUT_CHARTS:
        for title, table in suites.get(name, {}).get("tables", {}).items():
            if title != _PLANTED:
                yield f"## {title}\n\n{table['method']}\n\n{markdown_table(table['rows'])}"


def _runs(suites: Suites) -> str:
    runs: dict[str, list[str]] = {}
    for name, suite in suites.items():
        run = "{date}, commit {commit}, {selection} selection. {hardware}; {software}.".format_map(suite)
        runs.setdefault(run, []).append(f"`{name}`")
    return "\n".join(f"- {', '.join(names)}: {run}" for run, names in runs.items())

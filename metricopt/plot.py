"""Pictures of a result. They need matplotlib, from the extra `metricopt[plot]`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from metricopt.graphs.convert import as_graph
from metricopt.graphs.layout import layout
from metricopt.result import Result, counted, printable
from reductions.arrays import Floats, Ints
from reductions.forms.certificate import Certificate, Progress

try:
    from matplotlib import colormaps
    from matplotlib.axes import Axes
    from matplotlib.collections import LineCollection
    from matplotlib.figure import Figure
    from matplotlib.patches import Rectangle
except ImportError as error:
    raise ImportError('Pictures need matplotlib: pip install "metricopt[plot]"') from error

__all__ = ["bounds", "graph", "matrix", "overview"]

_PANEL_INCHES = (5.2, 4.4)  # width and height
_MOST_NAMES = 40  # nodes up to which names are drawn
_MOST_ROWS = 1000  # of a matrix that are drawn; more are sampled
_MOST_EDGES = 20_000  # that are drawn; more are sampled
_LARGEST_OVERVIEW_MATRIX = 3000  # nodes: an overview does not build a larger matrix just to draw it
# tab20 less its two greys, dark shades first. Grey is for lone nodes.
_PALETTE = np.array(colormaps["tab20"].colors)[[i for shade in (0, 1) for i in range(shade, 20, 2) if i // 2 != 7]]
_GREY = (0.72, 0.72, 0.72)


def bounds(solved: Result | Certificate, *, ax: Axes | None = None) -> Axes:
    """Draw the two bounds as they close over time, and return the axes.

    Args:
        solved: a `Certificate`, or a `Result`. For labels, one bound is the best answer so far, and the last is a
            dashed line.
        ax: where to draw. By default, on a new pyplot figure.

    Examples:
        >>> import networkx as nx, metricopt as mo
        >>> ax = mo.plot.bounds(mo.Modularity(nx.barbell_graph(4, 0)).solve())
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('seconds', 'objective')
    """
    if not isinstance(solved, Result | Certificate):
        raise TypeError(f"Expected a Result or a Certificate; got {type(solved).__name__}.")
    if not _has_bounds(solved):
        raise ValueError("There are no bounds to draw: no relaxation was solved, or it proved none.")
    ax = ax or _new_figure().add_subplot()
    steps = np.array([(step.seconds, step.lower, step.upper) for step in _history(solved)])
    seconds, lower, upper = np.where(np.isfinite(steps), steps, np.nan).T
    ax.fill_between(seconds, lower, upper, step="post", color="0.5", alpha=0.13, linewidth=0)
    for values, name, colour in ((upper, "upper bound", "C1"), (lower, "lower bound", "C0")):
        if np.isfinite(values).any():
            ax.step(seconds, values, where="post", color=colour, label=name, marker="o", markevery=[-1], markersize=4)
    if isinstance(solved, Result) and solved.labels is not None:
        ax.axhline(solved.objective, color="0.25", linestyle="--", linewidth=1, label="rounded answer")
    _zoom(ax, [lower[-1], upper[-1], getattr(solved, "objective", np.nan)])
    kind = "certified" if solved.certified else "estimated"
    gap = f", {kind} gap {solved.gap:.2g}" if solved.gap is not None and np.isfinite(solved.gap) else ""
    ax.set(xlabel="seconds", ylabel="objective", title=f"Bounds{gap}")
    ax.ticklabel_format(useOffset=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    return ax


def matrix(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw the matrix of a result, with close pairs dark, and return the axes.

    Rows are ordered by cluster, the largest first, or in a repaired matrix by average linkage. At most 1,000 evenly
    spaced rows are shown, with names up to 40.

    Args:
        result: a `Result` that has a matrix.
        ax: where to draw. By default, on a new pyplot figure.

    Examples:
        >>> import networkx as nx, metricopt as mo
        >>> mo.plot.matrix(mo.Modularity(nx.barbell_graph(4, 0)).solve()).get_title()
        'The relaxed matrix, by cluster'
    """
    values = _checked(result).matrix
    if values is None or not values.shape[0]:
        raise ValueError("This result has no matrix to draw. Use plot.graph(result, graph).")
    ax = ax or _new_figure().add_subplot()
    n = values.shape[0]
    sample = np.linspace(0, n - 1, min(n, _MOST_ROWS)).round().astype(int)
    if sp.issparse(values):
        order = sample
        arcs = sp.csr_array(values)[sample][:, sample].tocoo()
        shown = np.full(arcs.shape, np.nan)
        shown[arcs.row, arcs.col] = arcs.data
        ax.set_title("The repaired edges")
    elif result.labels is None:
        order = sample[_linkage_order(values[np.ix_(sample, sample)])]
        ax.set_title("The repaired matrix")
    else:
        ranks = _ranks(result.labels)
        order = np.argsort(ranks, kind="stable")[sample]
        sizes = np.bincount(ranks)
        for start, size in zip((np.cumsum(sizes) - sizes).tolist(), sizes[sizes > n / 100].tolist()):
            ax.add_patch(Rectangle((start, start), size, size, fill=False, edgecolor="C3", linewidth=1))
        ax.set_title("The relaxed matrix, by cluster")
    # Dark is close: a small distance, or a large inner product where the diagonal is not 0.
    shades = "Blues" if values.diagonal().min() > 0.5 else "Blues_r"
    image = ax.imshow(shown if sp.issparse(values) else values[np.ix_(order, order)], cmap=shades, extent=(0, n, n, 0))
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)))
    if n <= _MOST_NAMES:
        names = [printable(result.nodes[node]) for node in order]
        ax.set_xticks(np.arange(n) + 0.5, names, rotation=90, fontsize=6, parse_math=False)
        ax.set_yticks(np.arange(n) + 0.5, names, fontsize=6, parse_math=False)
        ax.tick_params(length=0)
    return ax


def graph(result: Result, graph: Any, *, ax: Axes | None = None) -> Axes:
    """Draw a graph coloured by cluster, with lone nodes grey and negative edges red, and return the axes.

    A sparse connected graph of up to 400 nodes is laid out by springs. Any other gets a disc for each cluster, and
    there the distance between clusters means nothing. At most 20,000 randomly chosen edges are shown, with names up to
    40 nodes. Colours repeat after 18 clusters.

    Args:
        result: a `Result` that has labels.
        graph: the graph that was solved.
        ax: where to draw. By default, on a new pyplot figure.

    Examples:
        >>> import networkx as nx, metricopt as mo
        >>> graph = nx.barbell_graph(4, 0)
        >>> mo.plot.graph(mo.Modularity(graph).solve(), graph).get_title()
        '8 nodes in 2 clusters'
    """
    labels = _checked(result).labels
    if labels is None:
        raise ValueError("This result has no clusters to draw. Use plot.matrix(result).")
    graph = as_graph(graph)
    position = {node: index for index, node in enumerate(result.nodes)}
    if graph.n != len(position) or not all(node in position for node in graph.nodes):
        raise ValueError("The graph's nodes are not those of the result. Pass the graph that was solved.")
    ax = ax or _new_figure().add_subplot()
    ranks = _ranks(labels[[position[node] for node in graph.nodes]])
    places = layout(graph, ranks)
    sizes = np.bincount(ranks)
    shown = np.random.default_rng(0).permutation(graph.m)[:_MOST_EDGES]
    segments = np.stack([places[graph.u[shown]], places[graph.v[shown]]], axis=1)
    shades = np.where(graph.weights[shown, None] < 0, (0.85, 0.3, 0.3), (0.3, 0.3, 0.3))
    alpha = min(0.5, 6 / np.sqrt(len(shown) + 1))
    ax.add_collection(
        LineCollection(segments, colors=shades, alpha=alpha, linewidths=0.6, rasterized=len(shown) > 5000)
    )
    colours = np.where(sizes[ranks, None] > 1, _PALETTE[ranks % len(_PALETTE)], _GREY)
    area = float(np.clip(5000 / max(graph.n, 1), 1.5, 120))
    ax.scatter(*places.T, s=area, c=colours, edgecolors="white", linewidths=0.5 * (area > 10), zorder=2)
    if graph.n <= _MOST_NAMES:
        for node, place in zip(graph.nodes, places):
            ax.text(*place, printable(node), fontsize=6, ha="center", va="center", parse_math=False)
    ax.set(title=f"{counted(graph.n, 'node')} in {counted(len(sizes), 'cluster')}", aspect="equal")
    ax.set_axis_off()
    return ax


def overview(result: Result, graph: Any = None, *, figure: Figure | None = None) -> Figure:
    """Draw those of `bounds`, `matrix` and `graph` that the result has, side by side, and return the figure.

    It leaves out a relaxed matrix of over 3,000 nodes, and the bounds of a solve that took a single step.

    Args:
        result: a `Result`.
        graph: the graph that was solved, to draw it too.
        figure: where to draw. By default, on a new pyplot figure.

    Examples:
        >>> import networkx as nx, metricopt as mo
        >>> graph = nx.barbell_graph(4, 0)
        >>> mo.plot.overview(mo.Modularity(graph).solve(), graph).savefig("overview.png")
    """
    panels: list[Callable[..., Axes]] = []
    n = len(_checked(result).nodes)
    if n and (result.labels is None or n <= _LARGEST_OVERVIEW_MATRIX) and result.matrix is not None:
        panels.append(partial(matrix, result))
    if graph is not None and result.labels is not None:
        panels.append(partial(_draw_graph, result, graph))
    # A solve that took one step has no history to show.
    if _has_bounds(result) and (len(_history(result)) > 1 or not panels):
        panels.insert(0, partial(bounds, result))
    if not panels:
        raise ValueError("This result has neither bounds nor a matrix to draw. Pass its graph too.")
    figure = figure or _new_figure()
    figure.set_layout_engine("constrained")
    figure.set_size_inches(len(panels) * _PANEL_INCHES[0], _PANEL_INCHES[1])
    for panel, ax in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0]):
        panel(ax=ax)
    return figure


_draw_graph = graph  # In `overview`, the argument hides the function.


def _new_figure() -> Figure:
    from matplotlib import pyplot

    return pyplot.figure(figsize=_PANEL_INCHES, layout="constrained")


def _checked(result: Result) -> Result:
    if not isinstance(result, Result):
        raise TypeError(f"Expected the Result of a template's solve(); got {type(result).__name__}.")
    return result


def _history(solved: Result | Certificate) -> tuple[Progress, ...]:
    if isinstance(solved, Certificate):
        return solved.history
    return solved._history or (solved.relaxation.history if solved.relaxation else ())


def _has_bounds(solved: Result | Certificate) -> bool:
    return bool(np.isfinite([(step.lower, step.upper) for step in _history(solved)]).any())


def _zoom(ax: Axes, final: list[float]) -> None:
    """First bounds can be off by orders of magnitude. They leave the frame, so that the closing stays visible."""
    ends = np.array(final)[np.isfinite(final)]
    if len(ends) and (size := np.abs(ends).max()):
        low, high = ax.get_ylim()
        below, above = np.clip([ends.min() - low, high - ends.max()], 1e-4 * size, 1.5 * size)
        ax.set_ylim(ends.min() - below, ends.max() + above)


def _ranks(labels: Ints) -> Ints:
    """The labels renumbered from 0 for the largest cluster."""
    _, clusters, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    return np.argsort(np.argsort(-sizes, kind="stable"))[clusters]


def _linkage_order(distances: Floats) -> Ints:
    from scipy.cluster.hierarchy import leaves_list, linkage

    n = len(distances)
    return leaves_list(linkage(np.abs(distances[np.triu_indices(n, 1)]), "average")) if n > 2 else np.arange(n)

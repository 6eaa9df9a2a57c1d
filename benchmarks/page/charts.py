"""A picture for each family. It holds a digest of its figures, so that a stale one can be told."""

import hashlib
import math
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from PIL import Image

from benchmarks.page.panels import OURS, SECONDS, Bar, Family, Panel

_OUR_COLOUR, _PEER_COLOURS = "#1f6fb4", ("#f0a04b", "#a6a6a6", "#8fbf8a", "#c9a0c6", "#d9c66b")
_PANEL_INCHES, _BAR_INCHES, _MARGIN_INCHES = 5.0, 0.14, 1.1
_SPACE = 0.7  # between instances, in bars


def is_current(family: Family, path: Path) -> bool:
    if not path.exists():
        return False
    with Image.open(path) as image:
        return image.info.get("Description") == _digest(family)


def draw(family: Family, path: Path) -> None:
    rows = [family.panels[first : first + 2] for first in range(0, len(family.panels), 2)]
    extents = [max(_places(panel)[-1] + 3 for panel in row) for row in rows]
    heights = [_MARGIN_INCHES + _BAR_INCHES * extent for extent in extents]
    figure = Figure((_PANEL_INCHES * max(len(rows[0]), 1.4), sum(heights)), layout="constrained")
    parts = figure.subfigures(len(rows), 1, squeeze=False, height_ratios=heights)[:, 0]
    for row, extent, part in zip(rows, extents, parts):
        for panel, ax in zip(row, part.subplots(1, len(rows[0]), squeeze=False)[0]):
            _draw_panel(panel, ax, min(0.95, 1.5 * (_places(panel)[-1] + 3) / extent))
        for unused in part.axes[len(row) :]:
            unused.set_axis_off()
    figure.savefig(path, dpi=100, metadata={"Description": _digest(family), "Software": None})


def _digest(family: Family) -> str:
    shown = [(panel.title, panel.unit, _label(bar), bar[:2]) for panel in family.panels for bar in panel.bars]
    return hashlib.sha256(repr(shown).encode()).hexdigest()


def _places(panel: Panel) -> list[float]:
    instances = list(dict.fromkeys(bar.instance for bar in panel.bars))
    return [index + _SPACE * instances.index(bar.instance) for index, bar in enumerate(panel.bars)]


def _label(bar: Bar) -> str:
    if math.isnan(bar.value):
        return "no result"
    digits = f"{bar.value:,.0f}" if bar.value >= 100 else f"{bar.value:.3g}"
    return "> " * bar.is_capped + digits + f" ({bar.note})" * bool(bar.note)


def _draw_panel(panel: Panel, ax: Axes, thickness: float) -> None:
    peers = dict.fromkeys(bar.solver for bar in panel.bars if bar.solver != OURS)
    colours = {OURS: _OUR_COLOUR} | dict(zip(peers, _PEER_COLOURS * len(peers)))
    values = [bar.value for bar in panel.bars if bar.value > 0] or [1.0]
    if panel.unit == SECONDS:
        ax.set_xscale("log")
        ax.xaxis.set_minor_formatter("")
        least = min(values) / 3
        ax.set_xlim(least, least * (max(values) / least) ** 1.25)  # with room for the labels
    else:
        least = 0.0
        ax.set_xlim(least, 1.15 * max(values))
    middles: dict[str, list[float]] = {}
    for bar, place in zip(panel.bars, _places(panel)):
        end = bar.value if bar.value > least else least
        look = {"color": colours[bar.solver], "hatch": "////" * bar.is_capped, "edgecolor": "white", "linewidth": 0}
        ax.barh(place, end - least, thickness, left=least, **look)
        ax.annotate(_label(bar), (end, place), (3, 0), textcoords="offset points", va="center", fontsize=7.5)
        middles.setdefault(bar.instance, []).append(place)
    if len(middles) == 1:
        ax.set_yticks(_places(panel), [bar.solver for bar in panel.bars])
    else:
        ax.set_yticks([sum(places) / len(places) for places in middles.values()], list(middles))
        keys = [Patch(color=colour, label=solver) for solver, colour in colours.items()]
        ax.legend(handles=keys, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize=7.5)
    room = 0 if len(middles) == 1 else 6 + 12 * math.ceil(len(colours) / 3)  # points, for the legend
    only = next(iter(middles)) if len(middles) == 1 else ""
    ax.set_title(panel.title + f": {only}" * bool(only), loc="left", fontsize=10, fontweight="bold", pad=6 + room)
    ax.set_xlabel(panel.unit + ", on a log scale" * (panel.unit == SECONDS), fontsize=9)
    ax.set_ylim(_places(panel)[-1] + 0.8, -0.8)
    ax.tick_params(labelsize=8.5)
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right"]].set_visible(False)

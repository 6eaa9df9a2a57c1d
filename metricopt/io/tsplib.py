"""TSPLIB (Reinelt 1991): explicit weights in any of the nine layouts, or coordinates."""

import re
from collections.abc import Callable, Iterator
from itertools import chain, takewhile

import numpy as np

from metricopt.io.cells import Numbers
from metricopt.io.content import Square, blank_square, from_triangle, triangle_size
from metricopt.io.limits import MAX_POINTS
from metricopt.io.numbered import check_count, positions, read_values
from metricopt.io.source import Source
from metricopt.io.table import Row
from reductions.arrays import Floats

_TRIANGLE = re.compile(r"(UPPER|LOWER)(_DIAG)?_(ROW|COL)")
_END = re.compile(r"EOF|\w+_SECTION:?", re.IGNORECASE)
# The format's own values, on which its published tour lengths rest.
_PI = 3.141592
_EARTH_RADIUS = 6378.388


def _nearest(values: Floats) -> Floats:
    return np.floor(values + 0.5)


def _squares(point: Floats, points: Floats) -> Floats:
    return ((points - point) ** 2).sum(axis=1)


def _geographic(point: Floats, points: Floats) -> Floats:
    """Coordinates are latitude and longitude, each as degrees.minutes."""
    here, there = (_PI * (np.trunc(x) + 5 * (x - np.trunc(x)) / 3) / 180 for x in (point, points.T))
    q1, q2, q3 = np.cos(here[1] - there[1]), np.cos(here[0] - there[0]), np.cos(here[0] + there[0])
    return np.floor(_EARTH_RADIUS * np.arccos(np.clip(((1 + q1) * q2 - (1 - q1) * q3) / 2, -1, 1)) + 1)


# The distances from one point to all.
_METRICS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "EUC": lambda point, points: _nearest(np.sqrt(_squares(point, points))),
    "CEIL": lambda point, points: np.ceil(np.sqrt(_squares(point, points))),
    "MAN": lambda point, points: _nearest(np.abs(points - point).sum(axis=1)),
    "MAX": lambda point, points: _nearest(np.abs(points - point).max(axis=1)),
    "ATT": lambda point, points: np.ceil(np.sqrt(_squares(point, points) / 10)),
    "GEO": _geographic,
}


def read_tsplib(source: Source) -> Square:
    lines = source.lines()
    fields: dict[str, str] = {}
    for line, text in lines:  # noqa: B007
        key, value = re.findall(r"\s*(\w*)\s*:?(.*)", text.upper())[0]
        fields[key] = value.strip()
        kind = fields.get("EDGE_WEIGHT_TYPE", "EXPLICIT")
        if key == ("EDGE_WEIGHT_SECTION" if kind == "EXPLICIT" else "NODE_COORD_SECTION"):
            break
    else:
        raise source.error("expected an EDGE_WEIGHT_SECTION, or an EDGE_WEIGHT_TYPE and a NODE_COORD_SECTION.")
    n = source.size(fields.get("DIMENSION", ""), "points (DIMENSION)", MAX_POINTS)
    rows = takewhile(lambda row: not _END.fullmatch(row[1][0]), ((at, text.split()) for at, text in lines))
    if kind != "EXPLICIT":
        return Square(range(1, n + 1), _from_coordinates(source, n, kind, rows))
    values = _explicit(source, n, fields.get("EDGE_WEIGHT_FORMAT", ""), chain([(line, value.split())], rows))
    if fields.get("TYPE", "").startswith("ATSP"):
        np.fill_diagonal(values, 0)  # It holds a large number, to keep tours off it.
    return Square(range(1, n + 1), values)


def _explicit(source: Source, n: int, layout: str, rows: Iterator[Row]) -> Floats:
    triangle = _TRIANGLE.fullmatch(layout)
    if triangle is None and layout != "FULL_MATRIX":
        raise source.error(f"EDGE_WEIGHT_FORMAT is {layout or 'missing'}; expected FULL_MATRIX or a triangle.")
    values = read_values(Numbers(source), rows)
    diagonal = "DIAG" in layout
    check_count(source, f"values ({layout})", triangle_size(n, diagonal) if triangle else n * n, len(values))
    if triangle is None:
        return values.reshape(n, n)
    # One triangle by columns is the other by rows.
    lower = (triangle[1] == "LOWER") == (triangle[3] == "ROW")
    return from_triangle(source, n, values, lower=lower, diagonal=diagonal)


def _from_coordinates(source: Source, n: int, kind: str, rows: Iterator[Row]) -> Floats:
    if not re.fullmatch(r"(EUC|MAN|MAX)_[23]D|CEIL_2D|ATT|GEO", kind):
        raise source.error(f"EDGE_WEIGHT_TYPE {kind[:30]} is not read. Compute the distances, and save them as CSV.")
    listed = list(rows)
    axes = 3 if kind.endswith("3D") else 2
    check_count(source, "points", n, len(listed))
    for line, cells in listed:
        if len(cells) != 1 + axes:
            raise source.error(f"expected a point's number and {axes} coordinates; found {len(cells)} cells.", line)
    places = positions(source, [cells[0] for _, cells in listed], [line for line, _ in listed], range(1, n + 1))
    check_count(source, "distinct points", n, len(np.unique(places)))
    coordinates = read_values(Numbers(source), ((line, cells[1:]) for line, cells in listed))
    points = coordinates.reshape(n, axes)[np.argsort(places)]
    values = blank_square(source, n)
    metric = _METRICS[kind.partition("_")[0]]
    for index, point in enumerate(points):
        values[index, index + 1 :] = values[index + 1 :, index] = metric(point, points[index + 1 :])
    return values

"""Matrices in JSON: the table service of OSRM and its imitators, and what `metricopt repair` writes."""

import json
from typing import Any

import numpy as np

from metricopt.io.content import Square
from metricopt.io.names import check_distinct, distinct_typed_names
from metricopt.io.source import Source

_TABLES = ("durations", "distances", "matrix")


def read_osrm(source: Source) -> Square:
    """The points count from 0, as in the request: OSRM's names are those of streets, and can be empty or repeat."""
    text = source.document()
    source.check_depth(text)
    try:
        answer = json.loads(text)
    except ValueError as error:
        raise source.error(f"not valid JSON: {error}.") from None
    answer = answer if isinstance(answer, dict) else {}
    layers = [name for name in _TABLES if isinstance(answer.get(name), list)]
    if not layers and answer.get("code", "Ok") != "Ok":
        raise source.error(f"the server answered {answer['code']!r:.50} ({answer.get('message', 'no table')!s:.200}).")
    if not layers:
        raise source.error(
            'this JSON holds no "durations" or "distances", as an OSRM table does. Save the data as CSV.'
        )
    layer = layers[source.choose_layer(layers)]
    rows, source.notes["layer"] = answer[layer], layer
    n = len(rows)
    origins, destinations = (_locations(answer.get(side)) for side in ("sources", "destinations"))
    if not all(isinstance(row, list) and len(row) == n for row in rows) or (
        origins and destinations and origins != destinations
    ):
        raise source.error("the sources and the destinations differ. Request the table of all points against all.")
    if not {type(cell) for row in rows for cell in row} <= {int, float, type(None)}:
        raise source.error(f'"{layer}" must hold numbers, or null for a pair without a route.')
    try:
        values = np.array(rows, dtype=np.float64).reshape(n, n)
    except OverflowError:
        values = np.full((1, 1), np.inf)
    if np.isinf(values).any():
        raise source.error(f'"{layer}" holds a number that is not finite. Put null for a pair without a route.')
    if not isinstance(names := answer.get("names"), list) or len(names) != n:
        return Square(range(n), values)
    check_distinct(source, names := list(map(str, names)))
    return Square(distinct_typed_names(names), values)


def _locations(waypoints: Any) -> list[Any]:
    return [point.get("location") for point in waypoints if isinstance(point, dict)] if type(waypoints) is list else []

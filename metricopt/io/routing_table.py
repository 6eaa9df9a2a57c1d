"""Matrices in JSON: the tables of OSRM, Valhalla and VROOM, and what `metricopt repair` writes."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from metricopt.io.content import Square
from metricopt.io.names import check_distinct, distinct_typed_names
from metricopt.io.source import Source

_TABLES = ("durations", "distances", "costs", "matrix")
_OF_VALHALLA = {"time": "durations", "distance": "distances"}  # the keys of one pair, and the tables that they make
_GRAPHS = {"links": "node-link JSON", "edges": "a graph in JSON", "elements": "Cytoscape's JSON", "features": "GeoJSON"}
_DIGITS = 4  # of a degree, to which two places agree: about ten metres


def read_osrm(source: Source) -> Square:
    """The points count from 0, as in the request: OSRM's names are those of streets, and can be empty or repeat."""
    text = source.document()
    source.check_depth(text)
    try:
        answer = json.loads(text)
    except ValueError as error:
        raise source.error(f"not valid JSON: {error}.") from None
    answer = answer if isinstance(answer, dict) else {}
    tables = _tables(answer)
    if not tables:
        raise source.error(_why_no_table(answer))
    chooser = replace(source, layer=_layer_name(source.layer, list(tables))) if source.layer else source
    layer = source.notes["layer"] = list(tables)[chooser.choose_layer(list(tables))]
    rows = tables[layer]
    n = len(rows)
    origins = _places(answer.get("sources"))
    destinations = _places(answer.get("destinations", answer.get("targets")))
    is_square = all(isinstance(row, list) and len(row) == n for row in rows)
    if not is_square or (origins and destinations and origins != destinations):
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


def _tables(answer: dict[str, Any]) -> dict[str, list[Any]]:
    """The rows of each table, by its name. Those of VROOM's profiles are named as `car.durations` is."""
    tables = _own_tables(answer)
    profiles = answer.get("matrices")
    for profile, matrices in profiles.items() if isinstance(profiles, dict) else ():
        tables |= {f"{profile}.{name}": rows for name, rows in _own_tables(matrices).items()}
    pairs = answer.get("sources_to_targets")
    tables |= _own_tables(pairs)
    if isinstance(pairs, list) and all(isinstance(row, list) and all(type(p) is dict for p in row) for row in pairs):
        for key, name in _OF_VALHALLA.items():
            if any(key in pair for row in pairs for pair in row):
                tables[name] = [[pair.get(key) for pair in row] for row in pairs]
    return tables


def _own_tables(part: Any) -> dict[str, list[Any]]:
    return {name: part[name] for name in _TABLES if isinstance(part.get(name), list)} if type(part) is dict else {}


def _layer_name(layer: str, names: list[str]) -> str:
    """The full name of the table that the user means. A profile or a kind of table will do, if only one has it."""
    layer = _OF_VALHALLA.get(layer, layer)
    fitting = [name for name in names if layer in name.split(".")]
    return fitting[0] if len(fitting) == 1 else layer


def _why_no_table(answer: dict[str, Any]) -> str:
    if answer.get("code", "Ok") not in ("Ok", 0) or "error" in answer:
        code = answer.get("code", answer.get("error_code"))
        return f"the server answered {code!r:.50} ({answer.get('message', answer.get('error', 'no table'))!s:.200})."
    for key, name in _GRAPHS.items():
        if key in answer:
            return f"this is {name}, which is not read. Export the graph as GraphML, GML or a list of edges."
    return 'this JSON holds no "durations" or "distances", as a table of OSRM, Valhalla or VROOM does. Save it as CSV.'


def _places(waypoints: Any) -> list[Any]:
    """Where each waypoint is. Older versions of Valhalla wrap their list in another."""
    if type(waypoints) is not list:
        return []
    if len(waypoints) == 1 and type(waypoints[0]) is list:
        waypoints = waypoints[0]
    return [point.get("location") or _degrees(point) for point in waypoints if isinstance(point, dict)]


def _degrees(point: dict[str, Any]) -> list[Any]:
    return [round(point[key], _DIGITS) for key in ("lat", "lon") if isinstance(point.get(key), int | float)]

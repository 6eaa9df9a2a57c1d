"""What the command prints: a summary for people, or one JSON object."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from metricopt.cli.models import Plan, name_of
from metricopt.graphs.convert import Listed
from metricopt.graphs.graph import Graph
from metricopt.graphs.quadratic import Quadratic
from metricopt.io.content import NamedMatrix
from metricopt.result import Result, counted, percent
from reductions.arrays import pair_count
from reductions.forms.certificate import FEASIBLE, OPTIMAL, USER_LIMIT, Certificate

Record = dict[str, Any]
Data = Graph | NamedMatrix | Listed | Quadratic

_RARE_COUNTS = {"self_loops": "self-loop", "missing_values": "missing value"}
_SIDES = ("lower", "upper")
_OF_THE_RESULT = ("objective", "bound", "gap", "status", "certified")
_OF_THE_RELAXATION = ("status", "lower", "upper", "gap", "certified", "backend", "iterations", "seconds")


def record(plan: Plan, data: Data, results: Sequence[Result]) -> Record:
    """A sweep has no single objective: its answers are under "sweep", and its status is the worst of theirs."""
    n, m = _sizes(data, plan.directed)
    if len(results) == 1:
        return _answer(results[0], nodes=n, edges=m)
    status = max((result.status for result in results), key=[OPTIMAL, FEASIBLE, USER_LIMIT].index)
    sweep = [{plan.parameter: value, **_answer(result)} for value, result in zip(plan.values, results)]
    figures = {"objective": None, "bound": None, "gap": None, "status": status}
    return figures | {"certified": all(result.certified for result in results), "nodes": n, "edges": m, "sweep": sweep}


def _sizes(data: Data, directed: bool) -> tuple[int, int]:
    if isinstance(data, Quadratic):
        return len(data.nodes), int(sp.triu(data.matrix + data.matrix.T, 1).count_nonzero())
    if isinstance(data, Listed):
        return len(data.nodes), int(np.count_nonzero(data.u != data.v))
    return (data.n, data.m) if isinstance(data, Graph) else (len(data), pair_count(len(data)) * (1 + directed))


def proof_record(proven: Certificate, data: Data, directed: bool) -> Record:
    """What the file proves about every answer. The gap and the status are those of the relaxation."""
    n, m = _sizes(data, directed)
    relaxation = {name: _plain(getattr(proven, name)) for name in _OF_THE_RELAXATION}
    bound = _plain(proven.bound)
    figures = {"objective": None, "bound": bound, "gap": relaxation["gap"], "status": proven.status}
    return figures | {"certified": bound is not None, "nodes": n, "edges": m, "relaxation": relaxation}


def proof_summary(path: Path, plan: Plan, record: Record) -> str:
    relaxation = record["relaxation"]
    facts = {"goal": plan.goal, "proof": _shown(path)}
    facts["bound"] = "none proven" if record["bound"] is None else f"{record['bound']:.8g}, checked"
    facts["status"] = f"{record['status']}, of the relaxation"
    facts |= {side: "none proven" if relaxation[side] is None else f"{relaxation[side]:.8g}" for side in _SIDES}
    facts |= {} if record["gap"] is None else {"gap": percent(record["gap"])}
    return "\n".join([_reading_line(record["read"]), *(f"{name:<11} {text}" for name, text in facts.items())])


def reading(data: Data, notes: Record) -> Record:
    """What was read: the format, any layer and columns, and counts by which to tell a wrong reading."""
    if isinstance(data, Quadratic):
        return notes | {"linear_terms": int(np.count_nonzero(data.matrix.diagonal()))}
    if isinstance(data, Graph):
        return notes | {"negative_weights": int((data.weights < 0).sum()), "self_loops": int((data.loops != 0).sum())}
    return notes | {"missing_values": int(np.isnan(data.weights if isinstance(data, Listed) else data).sum())}


def _shown(path: Path) -> str:
    """The name of a file must not be able to drive the terminal."""
    return path.name if path.name.isprintable() else repr(path.name)


def _reading_line(read: Record) -> str:
    parts = [f"format {read['format']}", *([f"layer {read['layer']!r}"] if "layer" in read else [])]
    for role, column in read.get("columns", {}).items():
        parts.append(f"{role} = {column!r}" if isinstance(column, str) else f"{role} = column {column}")
    if "source" in read.get("columns", {}) and "weight" not in read["columns"]:
        parts.append("every weight 1")
    if "totals" in read:
        parts.append(f"without the totals in {read['totals']!r}")
    if read.get("symmetric"):
        parts.append("each pair on both sides of the diagonal")
    return f"{'read':<11} {', '.join(parts)}"


def _answer(result: Result, **sizes: int) -> Record:
    answer = {name: _plain(getattr(result, name)) for name in _OF_THE_RESULT} | sizes
    if result.relaxation is not None:
        answer["relaxation"] = {name: _plain(getattr(result.relaxation, name)) for name in _OF_THE_RELAXATION}
    if result.labels is not None:
        answer["labels"] = dict(zip(map(name_of, result.nodes), result.labels.tolist()))
    return answer


def margins(result: Result) -> Record:
    return dict(zip(map(name_of, result.nodes), map(_plain, np.asarray(result.margins).tolist())))


def _plain(value: Any) -> Any:
    """JSON has no infinity, so an unproven side is null."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(record: Record) -> str:
    return json.dumps(record, allow_nan=False)


def summary(path: Path, plan: Plan, results: Sequence[Result], record: Record) -> str:
    read = record["read"]
    if results[0].labels is None:
        sizes = [counted(record["nodes"], "point")]
    elif "linear_terms" in read:
        sizes = [counted(record["nodes"], "variable"), counted(record["edges"], "product")]
        sizes.append(counted(read["linear_terms"], "linear term"))
    else:
        sizes = [counted(record["nodes"], "node"), counted(record["edges"], "edge")]
        sizes.append(counted(read["negative_weights"], "negative weight"))
    sizes += [counted(read[key], noun) for key, noun in _RARE_COUNTS.items() if read.get(key)]
    lines = [
        f"{'file':<11} {_shown(path)}: {', '.join(sizes)}",
        _reading_line(read),
        f"{'goal':<11} {plan.goal}",
    ]
    if len(results) == 1:
        return "\n".join([*lines, str(results[0])])
    rows = [(str(plan.parameter), "objective", "bound", "gap", "clusters", "status")]
    for value, result in zip(plan.values, results):
        proof = ("none", "") if result.gap is None else (f"{result.bound:.8g}", percent(result.gap))
        status = result.status + ", bound not checked" * (result.bound is not None and not result.certified)
        rows.append((f"{value:g}", f"{result.objective:.8g}", *proof, str(len(result.clusters)), status))
    return "\n".join([*lines, *("{:<11} {:<14} {:<14} {:<14} {:<9} {}".format(*row) for row in rows)])


def check_record(check: Any) -> Record:
    n = len(check.nodes)
    return {
        "objective": None,
        "bound": None,
        "gap": None,
        "status": "metric" if check.is_metric else "not_metric",
        "nodes": n,
        "edges": check._pairs,
        "is_metric": bool(check.is_metric),
        "count": int(check.count),
        "worst": float(check.worst),
        "triple": None if check.triple is None else [name_of(check.nodes[point]) for point in check.triple],
    }


def check_summary(path: Path, check: Any, read: Record) -> str:
    verdict = f"{_shown(path)}, {counted(len(check.nodes), 'point')}, is {check}."
    return f"{verdict}\n{_reading_line(read)}" if read.keys() & {"columns", "layer", "totals"} else verdict

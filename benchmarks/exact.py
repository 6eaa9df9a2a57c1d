"""The long runs of `exact=True`, on public collections with known optima and with their nodes shuffled."""

import argparse
import csv
import gzip
import math
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import metricopt as mo
from benchmarks.harness import Bench, markdown_table
from reductions.arrays import Floats, to_square

_SECONDS = {"pace2021": 60, "cplib-hard": 300, "biqmac": 300, "modularity": 600, "unfrustrated": 60}
_CERTIFIED = {"pace2021": 95, "cplib-hard": 12}  # files that are to be proven with a proof; of other sets, all
_QUICK_MODULARITY = ("dolphins", "polbooks", "football", "netscience")
_SLOW_MODULARITY = ("adjnoun", "jazz", "usair97")
_CHAIN = 100_000  # nodes of the path, the tree and the ring


class Instance(NamedTuple):
    """`counted` turns the model's objective into the collection's, in which `best` is the best known value."""

    name: str
    model: Any
    best: float = math.nan
    kind: str = ""
    counted: Callable[[float], float] = float
    exact: bool = True
    certify: bool = False


def _shuffled(weights: Any) -> Any:
    order = np.random.default_rng(0).permutation(weights.shape[0])
    return weights[order][:, order]


def _weights(path: Path) -> Floats:
    """From CP-Lib's upper triangle, or from a list of edges under a line that ends with its two sizes."""
    with gzip.open(path, "rt") as file:
        head, *lines = (line.split() for line in file if line.strip() and line[0] != "c")
    if path.parent.name == "cplib-hard":
        return to_square(np.concatenate([head[1:], *lines]).astype(float), int(head[0]))
    edges, upper = np.array(lines, float), np.zeros((int(head[-2]),) * 2)
    upper[tuple(edges[:, :2].T.astype(int) - 1)] = edges[:, 2] if edges.shape[1] > 2 else 1.0
    return upper + upper.T


def _instances(data: Path, name: str) -> Iterator[Instance]:
    if name == "modularity":
        for graph in _QUICK_MODULARITY + _SLOW_MODULARITY:
            yield Instance(graph, mo.Modularity(_shuffled(mo.read_graph(data / "graphs" / f"{graph}.mtx").adjacency)))
    elif name == "unfrustrated":
        nodes = np.arange(1, _CHAIN)
        ends = {"path": (nodes, nodes - 1), "tree": (nodes, np.random.default_rng(0).integers(nodes))}
        for graph, (u, v) in (ends | {"ring": (np.append(nodes, 0), np.append(nodes - 1, _CHAIN - 1))}).items():
            edges = sp.csr_array((np.ones(len(u)), (u, v)), (_CHAIN, _CHAIN))
            yield Instance(graph, mo.MaxKCut(_shuffled(edges + edges.T)), len(u), exact=False)
    else:
        for row in csv.DictReader((data / name / "values.csv").read_text().splitlines()):
            weights, file = _shuffled(_weights(data / name / row["file"])), row["file"].rsplit(".", 2)[0]
            if name == "biqmac":
                yield Instance(file, mo.MaxKCut(weights), float(row["optimum"]))
                continue
            best, kind = float(row["best"]), row.get("class", "known") if row["proven"] == "1" else "open"
            if name == "pace2021":
                yield Instance(file, mo.CorrelationClustering(weights, missing=-1.0), best, kind)
            else:
                attraction = float(weights[weights > 0].sum() / 2)
                yield Instance(file, mo.CorrelationClustering(weights), best, kind, attraction.__sub__)


def _measure(instance: Instance, seconds: float, threads: int | None) -> dict[str, Any]:
    """`reached` says whether the best known value was met. `false` means a bound beyond that value."""
    name, model, best, kind, counted, exact, certify = instance
    sign = (-1 if model.maximize else 1) * (counted(1.0) - counted(0.0))
    started, processor = time.perf_counter(), time.process_time()
    result = model.solve(exact=exact, certify=certify, time_limit=seconds, threads=threads)
    spent, value, bound = time.perf_counter() - started, counted(result.objective), counted(result.bound)
    row = {
        "file": name,
        "nodes": len(model.nodes),
        "kind": kind,
        "best known": None if math.isnan(best) else f"{best:.0f}",
        "value": f"{value:.7g}",
        "bound": f"{bound:.7g}",
        "proven": result.status == "optimal",
        "reached": sign * value <= sign * best,
        "seconds": spent,
        "CPU seconds": time.process_time() - processor,
        "false": sign * bound > sign * best + 1e-6,
    }
    if certify:
        row |= _verified(model, result)
    print(markdown_table([row]).splitlines()[-1], flush=True)
    return row


def _verified(model: Any, result: mo.Result) -> dict[str, Any]:
    """Return the size of the proof, the time to verify it, and whether it gives the bound of the result."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "proof.npz"
        result.save_proof(path)
        started = time.perf_counter()
        is_confirmed = result.certified and mo.verify(model, path).bound == result.bound
        return {"verified": is_confirmed, "verify": time.perf_counter() - started, "MB": path.stat().st_size / 1e6}


def _run(instance: Instance, name: str, seconds: float, threads: int | None) -> dict[str, Any]:
    """CP-Lib's files are first given a minute, which decides `reached`, and then start again if they need longer."""
    if name != "cplib-hard" or seconds <= 60:
        return _measure(instance, seconds, threads)
    row = _measure(instance, 60, threads)
    return row if row["proven"] else _measure(instance, seconds, threads) | {"reached": row["reached"]}


def _targets(bench: Bench, name: str, rows: list[dict[str, Any]]) -> None:
    def require(goal: str, chosen: list[dict[str, Any]], seconds: float, least: int | None = None) -> None:
        count = sum(row["proven"] and row["seconds"] <= seconds for row in chosen)
        bench.target(
            f"{name}: {goal} within {seconds} s each", f"{count} of {len(chosen)}", count >= (least or len(chosen))
        )

    if "verified" in rows[0]:
        chosen = [row for row in rows if name != "biqmac" or row["nodes"] <= 80]
        require("proven under `certify=True`", chosen, 120, _CERTIFIED.get(name))
        confirmed = sum(row["verified"] and row["verify"] <= max(row["seconds"], 5) for row in rows)
        bench.target(
            f"{name}: verified within the solve's time or 5 s", f"{confirmed} of {len(rows)}", confirmed == len(rows)
        )
    elif name == "pace2021":
        require("80 proven", rows, 60, 80)
    elif name == "cplib-hard":
        require("the non-trivial files proven", [row for row in rows if row["kind"] == "non-trivial"], 300)
        reached = sum(row["reached"] for row in rows)
        bench.target(f"{name}: 33 at the best known value within 60 s each", f"{reached} of {len(rows)}", reached >= 33)
    elif name == "biqmac":
        require("all of up to 80 nodes proven", [row for row in rows if row["nodes"] <= 80], 60)
        require("30 proven", rows, 300, 30)
    elif name == "modularity":
        require(f"{', '.join(_QUICK_MODULARITY)} proven", rows[: len(_QUICK_MODULARITY)], 30)
    else:
        require("every edge cut, without `exact=True`,", [row | {"proven": row["reached"]} for row in rows], 60)
    false = sum(row["false"] for row in rows)
    bench.target(f"{name}: no bound against a published value", f"{false} such", not false)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.exact", description=__doc__)
    parser.add_argument("sets", nargs="*", metavar="SET", help=f"any of {', '.join(_SECONDS)}; default: all")
    parser.add_argument("--data", type=Path, required=True, help="the folder of benchmark files")
    parser.add_argument("--cap", type=float, default=math.inf, help="seconds for a file, if fewer than its set allows")
    parser.add_argument("--threads", type=int, help="default: all cores")
    parser.add_argument("--certify", action="store_true", help="record each tree, and verify it")
    parser.add_argument("--output", type=Path, default=Path("build/bench-exact.md"))
    arguments = parser.parse_args()
    if unknown := sorted(set(arguments.sets) - set(_SECONDS)):
        parser.error(f"There is no set {unknown[0]!r}. Choose from: {', '.join(_SECONDS)}.")
    upper = np.triu(np.random.default_rng(0).choice([-1.0, 1.0], (36, 36)), 1)
    for template in mo.CorrelationClustering, mo.MaxKCut:  # kernels compile here
        template(upper + upper.T).solve(exact=True)
    bench = Bench(arguments.data, quick=False)
    for name in arguments.sets or _SECONDS:
        seconds = min(_SECONDS[name], arguments.cap)
        instances = (one._replace(certify=arguments.certify) for one in _instances(arguments.data, name))
        rows = [_run(instance, name, seconds, arguments.threads) for instance in instances]
        bench.table(name, f"One run each, for at most {seconds:g} s. Threads: {arguments.threads or 'all'}.", rows)
        _targets(bench, name, rows)
    arguments.output.parent.mkdir(parents=True, exist_ok=True)
    page = "\n".join(["# Exact answers\n", markdown_table(bench.targets) + "\n", *map(bench.section, bench.tables)])
    arguments.output.write_text(page, encoding="utf-8")
    print(f"Wrote {arguments.output}.")


if __name__ == "__main__":
    main()

"""Reading an edge list, against pandas reading the same file into a frame."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import metricopt as mo
from benchmarks.harness import Bench, Measurement

_MILLION = 10**6
_EDGES_PER_NODE = 10
_ROUNDS = 3


def run(bench: Bench) -> None:
    rows = []
    for nodes, prefix in (("numbered", ""), ("named", "user_")):
        found = {m: _measure(bench, m, prefix) for m in (_MILLION, 10 * _MILLION)[: 1 if bench.quick else 2]}
        for m, times in found.items():
            ratio = times["ours"] / times["pandas"]
            rows.append({"nodes": nodes, "edges": m, "s": times["ours"], "pandas s": times["pandas"], "ratio": ratio})
        small = found[_MILLION]
        ratio = small["ours"] / small["pandas"]
        goal = f"10⁶ edges between {nodes} nodes are read in at most 8 times the time of pandas.read_csv"
        bench.target(goal, f"{ratio:.1f} times", ratio <= 8)
        if not bench.quick:
            growth = found[10 * _MILLION]["ours"] / small["ours"]
            goal = f"10⁷ edges between {nodes} nodes take at most 12 times as long as 10⁶"
            bench.target(goal, f"{growth:.1f} times", growth <= 12)
    method = (
        f"A CSV file of random edges in random order, {_EDGES_PER_NODE} for each node, with weights of three decimals. "
        f"`read_graph` and `pandas.read_csv` take turns; the figures are the least CPU time of {_ROUNDS} rounds."
    )
    bench.table("Edge lists", method, rows)


def _write(path: Path, m: int, prefix: str) -> Path:
    import pandas as pd

    rng, n = np.random.default_rng(0), m // _EDGES_PER_NODE
    u, v = rng.integers(n, size=(2, m))
    # A weight follows from its pair, so a pair that is drawn twice agrees with itself.
    edges = pd.DataFrame({"source": u, "target": v, "weight": ((u + v) * 7919 % 2001 - 1000) / 1000})
    if prefix:
        edges[["source", "target"]] = prefix + edges[["source", "target"]].astype(str)
    edges.to_csv(path, index=False)
    return path


def _seconds(read: Callable[[Path], Any], path: Path) -> float:
    started = time.process_time()
    read(path)
    return time.process_time() - started


def _measure(bench: Bench, m: int, prefix: str) -> Measurement:
    def work(path: Path) -> dict[str, float]:
        import pandas as pd

        rounds = [(_seconds(mo.read_graph, path), _seconds(pd.read_csv, path)) for _ in range(_ROUNDS)]
        return dict(zip(("ours", "pandas"), map(min, zip(*rounds))))

    with tempfile.TemporaryDirectory() as folder:
        return bench.measure(work, prepare=lambda: _write(Path(folder, "edges.csv"), m, prefix), cap=240)

"""The file of raw results.

It is JSON: {"format": "metricopt benchmarks", "version": 1, "suites": {NAME: SUITE}}. A suite has the `date`, `commit`,
`hardware`, `software` and `selection` ("full", "page" or "quick") of its own run, the seconds of `one_pass` at
n = 1000, and `tables`. Those map a title to its `method` and its `rows`. A cell is a number, a text or null. A time
that met its cap is the text "> CAP".
"""

import datetime
import json
import math
import os
import platform
import re
import subprocess
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Bench
from reductions.runtime.threads import core_count

ROOT = Path(__file__).parent.parent
FILE = Path("benchmarks/results.json")
Suites = dict[str, dict[str, Any]]

_HEAD = {"format": "metricopt benchmarks", "version": 1}
_PACKAGES = ("cvxpy", "numba", "highspy", "clarabel", "scs", "igraph", "leidenalg", "bioimage-cpp")


def load(path: Path) -> Suites:
    if not path.exists():
        return {}
    stored = json.loads(path.read_text(encoding="utf-8"))
    if any(stored.get(key) != value for key, value in _HEAD.items()):
        raise ValueError(f"{path} is no file of benchmark results of version {_HEAD['version']}. Move it away.")
    return stored["suites"]


def save(path: Path, name: str, suite: dict[str, Any]) -> None:
    """Replace the results of one suite, and keep the others."""
    suites = dict(sorted((load(path) | {name: suite}).items()))
    text = json.dumps(_HEAD | {"suites": suites}, indent=1, ensure_ascii=False, allow_nan=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".part")
    draft.write_text(re.sub(r"\n {7,}|\n {6}(?=})", " ", text) + "\n", encoding="utf-8")  # a line for each row
    draft.replace(path)


def record(bench: Bench) -> dict[str, Any]:
    """What a suite has just measured, with where and when."""
    tables = {
        title: {"method": method, "rows": [{column: _plain(cell) for column, cell in row.items()} for row in rows]}
        for title, (method, rows) in bench.tables.items()
    }
    return {
        "date": datetime.datetime.now(datetime.UTC).date().isoformat(),
        "commit": _commit(),
        "hardware": _hardware(),
        "software": ", ".join([platform.system(), f"Python {platform.python_version()}", *map(_installed, _PACKAGES)]),
        "selection": "quick" if bench.quick else "page" if bench.page else "full",
        "one_pass": _plain(bench.one_pass(1000)),
        "tables": tables,
    }


def _plain(cell: Any) -> Any:
    cell = cell.item() if isinstance(cell, np.generic) else cell
    if not isinstance(cell, float):
        return cell
    return float(f"{cell:.6g}") if math.isfinite(cell) else None if math.isnan(cell) else str(cell)


def _commit() -> str:
    def git(*arguments: str) -> str:
        return subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, text=True, check=True).stdout.strip()

    try:
        is_changed = bool(git("status", "--porcelain", "--", "metricopt", "reductions", "benchmarks/*.py"))
        return git("rev-parse", "--short", "HEAD") + " with changes" * is_changed
    except (OSError, subprocess.CalledProcessError):
        return "unknown"


def _hardware() -> str:
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return f"{processor[1] if processor else platform.machine()}, {core_count()} cores, {memory:.0f} GB"


def _installed(package: str) -> str:
    try:
        return f"{package} {version(package)}"
    except PackageNotFoundError:
        return f"no {package}"

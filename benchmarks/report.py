"""The page that a run writes: method, hardware, targets and tables."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

from benchmarks.harness import Bench, markdown_table
from reductions.runtime.threads import core_count

_PACKAGES = ("cvxpy", "numba", "highspy", "clarabel", "scs", "igraph", "bioimage-cpp")

_HEAD = """# Benchmarks

Every figure here comes from one run of `{command}`, which took {minutes:.0f} minutes and wrote this page.
`QUICK=1` runs smaller instances, and `SUITES="nearness sdp"` picks suites; both write `build/bench.md` instead.

Hardware: {processor}, {cores} cores, {memory:.0f} GB. Software: {system}, Python {python}, {packages}.

## Method

Each measurement runs alone, in its own process, on all cores, with kernels already compiled and under a time cap.
It runs once unless its table says otherwise. Times are wall seconds, and memory is the peak resident size of that
process. Short times vary from run to run.

**One pass** is the time of a scalar, single-thread numba loop that tests all three inequalities of every triple,
measured in this run at n = 600 and scaled by n³: {one_pass:.2f} s at n = 1000. **The published work** on an instance
is the number of passes that Veldt, Gleich, Wirth and Saunderson (2019) logged, times one pass. That is the least
their solver could cost here, and several times less than the times they report. A speed-up is the published work over
our time.

The data is not distributed with the code. The folder needs these subfolders, with files named as in the tables.

| folder | holds |
|---|---|
| `graphs` | the graphs of Veldt et al., as Matrix Market files |
| `cplib` | clique partitioning instances of CP-Lib |
| `dissimilarity` | `planetlab-rtt-1.tsv.gz`, round-trip times between PlanetLab hosts |
| `directed` | TSPLIB's asymmetric tables, as `NAME.atsp.gz` |
| `ordering` | linear ordering instances of LOLIB, as `NAME.txt.gz` |
| `gset` | the Gset graphs |
| `minmax` | SNAP's Facebook ego networks, and the other graphs of Heidrich et al. (2024) |
| `signed` | SNAP's Bitcoin OTC trust network |

## Targets

{met} of {count} are met.

{targets}
"""


def report(bench: Bench, seconds: float) -> str:
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    head = _HEAD.format(
        command="make bench DATA=folder" + " QUICK=1" * bench.quick,
        minutes=seconds / 60,
        processor=processor[1] if processor else platform.machine(),
        cores=core_count(),
        memory=os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30,
        system=platform.system(),
        python=platform.python_version(),
        packages=", ".join(f"{name} {version(name)}" for name in _PACKAGES),
        one_pass=bench.one_pass(1000),
        met=sum(target["met"] == "yes" for target in bench.targets),
        count=len(bench.targets),
        targets=markdown_table(bench.targets),
    )
    return "\n".join([head, *bench.sections])

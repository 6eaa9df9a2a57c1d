"""Run the suites and write one Markdown report."""

import argparse
import importlib
import pkgutil
import time
import traceback
from pathlib import Path

from benchmarks import suites
from benchmarks.harness import Bench
from benchmarks.report import report

_FOLDERS = ("graphs", "cplib", "dissimilarity", "directed", "ordering", "gset", "minmax", "signed")


def main() -> None:
    names = [module.name for module in pkgutil.iter_modules(suites.__path__)]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(names)}; default: all")
    parser.add_argument("--data", type=Path, required=True, help="the folder of benchmark files")
    parser.add_argument("--quick", action="store_true", help="small instances and short caps")
    parser.add_argument("--output", type=Path, help="default: docs/benchmarks.md for a full run, else build/bench.md")
    arguments = parser.parse_args()
    if unknown := sorted(set(arguments.suites) - set(names)):
        parser.error(f"There is no suite {unknown[0]!r}. Choose from: {', '.join(names)}.")
    if missing := [name for name in _FOLDERS if not (arguments.data / name).is_dir()]:
        parser.error(
            f"{arguments.data} lacks the folders {', '.join(missing)}. docs/benchmarks.md says what they hold."
        )
    is_full = not (arguments.quick or arguments.suites)
    output = arguments.output or Path("docs/benchmarks.md" if is_full else "build/bench.md")
    bench, started = Bench(arguments.data, arguments.quick), time.monotonic()
    failed = []
    for name in arguments.suites or names:
        suite = importlib.import_module(f"benchmarks.suites.{name}")
        bench.sections.append(f"## {name.replace('_', ' ').capitalize().replace('Sdp', 'SDPs')}\n")
        try:
            suite.run(bench)
        except Exception:  # one suite must not cost the figures of all the others
            traceback.print_exc()
            failed.append(name)
            bench.target(f"The suite {name} runs to its end", "it failed", False)
        print(f"{name}: done after {time.monotonic() - started:.0f} s", flush=True)
    output.parent.mkdir(parents=True, exist_ok=True)
    output.write_text(report(bench, time.monotonic() - started), encoding="utf-8")
    print(f"Wrote {output}.")
    if failed:
        raise SystemExit(f"The report is incomplete. These suites failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main()

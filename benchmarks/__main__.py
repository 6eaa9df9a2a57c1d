"""Run the suites, save the results of each as it ends, and write the page."""

import argparse
import importlib
import pkgutil
import time
import traceback
from pathlib import Path

import benchmarks
from benchmarks import results, suites
from benchmarks.harness import Bench, markdown_table

_FOLDERS = ("graphs", "cplib", "dissimilarity", "directed", "ordering", "gset", "minmax", "signed", "biqmac")
_NOT_ON_THE_PAGE = ("checking", "reading", "regularised", "stopping")


def main() -> None:
    arguments = _arguments()
    root = arguments.output or (results.ROOT / "build" / "bench" if arguments.quick else results.ROOT)
    results.load(root / results.FILE)  # a file that cannot be extended is refused before the work
    targets, failed = [], []
    for name in arguments.suites:
        bench, started = Bench(arguments.data, arguments.quick, arguments.page), time.monotonic()
        try:
            importlib.import_module(f"benchmarks.suites.{name}").run(bench)
            results.save(root / results.FILE, name, results.record(bench))
        except Exception:  # one suite must not cost the figures of all the others
            traceback.print_exc()
            failed.append(name)
        targets += bench.targets
        print(f"{name} took {time.monotonic() - started:.0f} s.\n", flush=True)
    if targets:
        print(f"{markdown_table(targets)}\n\n{sum(one['met'] == 'yes' for one in targets)} of {len(targets)} are met.")

    from benchmarks import page  # not before, since matplotlib would count in the memory of every measurement

    page.write(root)
    print(f"Wrote {root / 'docs' / 'benchmarks.md'}.")
    if failed:
        raise SystemExit(f"These suites failed, and keep their earlier results: {', '.join(failed)}.")


def _arguments() -> argparse.Namespace:
    names = [module.name for module in pkgutil.iter_modules(suites.__path__)]
    parser = argparse.ArgumentParser(
        "python -m benchmarks", description=benchmarks.__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(names)}; default: all")
    parser.add_argument("--data", type=Path, help="the folder of benchmark files")
    parser.add_argument("--page", action="store_true", help="only what the page shows, with short caps for the peers")
    parser.add_argument("--quick", action="store_true", help="small instances and short caps; writes to build/bench")
    parser.add_argument("--draw", action="store_true", help="measure nothing, and write the page from the results")
    parser.add_argument("--output", type=Path, help="a folder to write to, in place of the repository")
    arguments = parser.parse_args()
    if unknown := sorted(set(arguments.suites) - set(names)):
        parser.error(f"There is no suite {unknown[0]!r}. Choose from: {', '.join(names)}.")
    if arguments.draw:
        if arguments.suites:
            parser.error("--draw measures nothing, so it takes no suite.")
        return arguments
    if arguments.data is None:
        parser.error("--data must name the folder of benchmark files. --help says what it holds.")
    if missing := [name for name in _FOLDERS if not (arguments.data / name).is_dir()]:
        parser.error(f"{arguments.data} lacks the folders {', '.join(missing)}. --help says what they hold.")
    arguments.suites = arguments.suites or [name for name in names if not (arguments.page and name in _NOT_ON_THE_PAGE)]
    return arguments


if __name__ == "__main__":
    main()

"""Run a subcommand: check where the answer goes, read, solve, print, write."""

import contextlib
import sys
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import metricopt as mo
from metricopt.cli import files, report
from metricopt.cli.arguments import CHECKED_TREES, PARTITIONS
from metricopt.cli.models import Plan, plan_graph, plan_qubo, plan_repair, with_nodes
from metricopt.graphs.convert import Listed
from metricopt.graphs.graph import Graph
from metricopt.graphs.repeats import check_symmetrize
from metricopt.io.content import NamedMatrix
from metricopt.io.loading import load_arcs, load_graph, load_lengths, load_matrix, load_quadratic
from metricopt.result import Result
from reductions.forms.certificate import USER_LIMIT
from reductions.runtime.display import ProgressBar

SOLVED = 0
STOPPED = 3

_USUAL_TOL = 1e-4  # at which the bar is full, until the model says its own


def run(arguments: Namespace) -> int:
    data: report.Data
    if arguments.command == "check":
        data, notes = _distances(arguments)
        check = mo.check_metric(data, **arguments.model)
        read = report.reading(data, notes)
        record = report.check_record(check) | {"read": read}
        print(report.to_json(record) if arguments.json else report.check_summary(arguments.file, check, read))
        return SOLVED
    files.check_destinations(arguments)
    options = _solve_options(arguments)
    if arguments.command == "repair":
        data, notes = _distances(arguments)
        plan = plan_repair(data, arguments.model)
    elif arguments.command == "qubo":
        data, notes = load_quadratic(arguments.file, **arguments.reading)
        plan = plan_qubo(arguments.file, notes, arguments.model)
    else:
        data, notes = (load_arcs if "directed" in arguments.model else load_graph)(arguments.file, **arguments.reading)
        if arguments.command in PARTITIONS:
            data = with_nodes(data, arguments.model)
        plan = plan_graph(arguments.command, data, arguments.model)
    for flag, verb in (("plot", "draws"), ("proof", "proves"), ("verify", "checks"), ("margins", "rates")):
        if len(plan.values) > 1 and getattr(arguments, flag):
            raise ValueError(f"--{flag} {verb} one answer: give --{plan.parameter} a single value.")
    if arguments.verify:
        model = plan.template(data, *plan.values)
        proven = mo.verify(model, arguments.verify, model._options({"tol": arguments.solving.get("tol")}).tol)
        record = report.proof_record(proven, data, plan.directed) | {"read": report.reading(data, notes)}
        print(report.to_json(record) if arguments.json else report.proof_summary(arguments.verify, plan, record))
        return SOLVED
    with _cluster(arguments.scheduler) as client:  # open until the proof is saved, since shards hold its rows
        with contextlib.redirect_stdout(sys.stderr):  # standard output is for the answer alone
            results = _solve(plan, data, {**options, **plan.options, "executor": client})
        return _deliver(arguments, plan, data, notes, results)


def _deliver(arguments: Namespace, plan: Plan, data: Any, notes: dict[str, Any], results: list[Result]) -> int:
    record = report.record(plan, data, results) | {"read": report.reading(data, notes)}
    if arguments.margins:
        record["margins"] = report.margins(results[0])
    try:
        if arguments.output:
            files.write_answer(arguments.output, plan, results, record)
        if arguments.proof:
            results[0].save_proof(arguments.proof)
        if arguments.plot:
            files.write_picture(arguments.plot, results[0], data if isinstance(data, Graph) else None)
    finally:
        # A full disk must not cost the user the figures too.
        print(report.to_json(record) if arguments.json else report.summary(arguments.file, plan, results, record))
    return STOPPED if record["status"] == USER_LIMIT else SOLVED


def _distances(arguments: Namespace) -> tuple[NamedMatrix | Listed, dict[str, Any]]:
    check_symmetrize(arguments.reading.get("symmetrize"), directed := "directed" in arguments.model)
    if "edges_only" in arguments.model:
        return load_lengths(arguments.file, directed, **arguments.reading)
    return load_matrix(arguments.file, **arguments.reading)


def _solve_options(arguments: Namespace) -> dict[str, Any]:
    """The keywords of the solve. Flags that contradict each other are refused before the file is read."""
    options = dict(arguments.solving)
    if "shards" in options and not arguments.scheduler:
        raise ValueError("--shards splits the problem among the workers of a Dask cluster: give --scheduler too.")
    for flag, is_given in (("--exact", options.get("exact")), ("--proof", arguments.proof)):
        if is_given and options.get("bound") is False:
            raise ValueError(f"{flag} needs the bound that --no-bound skips. Leave one out.")
    if options.get("exact") and arguments.proof and arguments.command in CHECKED_TREES:
        options["certify"] = True
    return options


def _solve(plan: Plan, data: Any, options: dict[str, Any]) -> list[Result]:
    options.setdefault("verbose", False)
    is_watched = sys.stderr is not None and sys.stderr.isatty() and not options["verbose"]
    bar = ProgressBar(sys.stderr, options.get("tol", _USUAL_TOL), options.get("time_limit"))
    with bar if is_watched else contextlib.nullcontext():
        if len(plan.values) > 1:
            return mo.sweep(plan.template, data, plan.values, **options)
        model = plan.template(data, *plan.values)
        bar.tol = options.get("tol", model._default_tol)
        return [model.solve(**options, callback=bar.update if is_watched else None)]


@contextlib.contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('--scheduler needs Dask: pip install "metricopt[dask]"') from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address} ({error}). Expected tcp://HOST:PORT.") from None
    with contextlib.closing(client):
        if not client.nthreads():
            print(f"metricopt: the scheduler at {address} has no workers yet; waiting for one.", file=sys.stderr)
        yield client

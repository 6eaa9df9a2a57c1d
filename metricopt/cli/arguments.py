"""The subcommands and their flags. Values are checked by the library, as they are for a Python caller."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from metricopt import __version__

PARTITIONS = ("cluster", "modularity")  # the commands that take constraints
CHECKED_TREES = (*PARTITIONS, "max-cut", "qubo")  # the commands whose exact search can leave a proof

_SWITCH = argparse.BooleanOptionalAction
_COMMANDS = {
    "cluster": "cluster a signed graph with the fewest disagreements",
    "modularity": "find the communities of highest modularity",
    "sparsest-cut": "split a graph where few edges cross",
    "minmax": "cluster with the fewest disagreements at the worst node",
    "max-agree": "cluster a signed graph with the most agreements",
    "max-cut": "split a graph into k parts, cutting the most weight",
    "qubo": "minimise a quadratic function of zeros and ones",
    "local": "find a well separated set around some seed nodes",
    "dense": "find a dense subgraph",
    "repair": "find the metric nearest to a matrix",
    "check": "count the triangle inequalities that a matrix violates",
}
_COMPILE = "compile all kernels now, so that no later solve waits for them"
_COMPILE_MORE = (
    "It takes a few minutes. The code is kept beside the package, or in the folder that NUMBA_CACHE_DIR names, and "
    "serves machines with the same kind of processor."
)
_EPILOG = """\
examples:
  metricopt modularity friends.csv --output labels.csv --plot picture.png
  metricopt repair distances.csv --output repaired.csv

`metricopt COMMAND --help` lists a command's options.
Exit status: 0 solved, 2 bad input, 3 stopped at a limit with the best answer so far."""


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """The arguments. `reading`, `model` and `solving` hold the keywords given for each of those steps."""
    parser = argparse.ArgumentParser(
        prog="metricopt",
        description="Cluster a graph or repair a distance matrix, with a proven bound on the best possible answer.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"metricopt {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, purpose in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose.capitalize()}.",
            usage="%(prog)s FILE [options]",
            prog=f"metricopt {name}",
            allow_abbrev=False,
        )
        _add_flags(command, name)
    commands.add_parser("compile", help=_COMPILE, description=f"{_COMPILE.capitalize()}. {_COMPILE_MORE}")
    arguments = parser.parse_args(argv)
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    for step in ("reading", "model", "solving"):
        keywords = {name.partition(".")[2]: value for name, value in given.items() if name.startswith(f"{step}.")}
        setattr(arguments, step, keywords)
    return arguments


def _flag(group: Any, step: str, flags: str, metavar: str | None, help: str, **details: Any) -> None:
    """A flag that becomes the keyword of the same name in a step."""
    names = flags.split()
    details |= {"metavar": metavar} if metavar else {}
    details.setdefault("dest", f"{step}.{names[-1].lstrip('-').replace('-', '_')}")
    group.add_argument(*names, help=help, default=None, **details)


def _add_flags(command: argparse.ArgumentParser, name: str) -> None:
    is_matrix = name in ("repair", "check")
    content = "a matrix file" if is_matrix else "a graph file"
    content = "a file of qbsolv or MQLib, a matrix, or a table of terms" if name == "qubo" else content
    command.add_argument("file", type=Path, metavar="FILE", help=content)
    command.set_defaults(output=None, plot=None, proof=None, verify=None, scheduler=None, margins=False)
    _add_problem(command.add_argument_group("the problem"), name)
    if name in PARTITIONS:
        _add_constraints(command.add_argument_group("constraints (a FILE has rows such as: node,value)"))
    answer = command.add_argument_group("the answer")
    if name in PARTITIONS:
        answer.add_argument("--margins", action="store_true", help="add each node's least loss from a move")
    answer.add_argument("--json", action="store_true", help="print one JSON object instead of the summary")
    if name != "check":
        what = "the matrix (.csv, .tsv, .npy, .npz)" if is_matrix else "each node's label (.csv, .tsv)"
        answer.add_argument("-o", "--output", type=Path, metavar="FILE", help=f"write {what}, or the object (.json)")
        answer.add_argument("--plot", type=Path, metavar="FILE", help="draw the answer (.png, .svg, .pdf)")
        if name not in ("local", "dense"):
            kinds = ".npz, .vipr" if name in PARTITIONS else ".npz"
            answer.add_argument("--proof", type=Path, metavar="FILE", help=f"save the proof of the bound ({kinds})")
            answer.add_argument("--verify", type=Path, metavar="FILE", help="print what a saved proof proves; no solve")
        _add_solving(command.add_argument_group("solving"), name)
    _add_reading(command.add_argument_group("reading (an error names the flag that a file needs)"), name)


def _add_problem(group: Any, name: str) -> None:
    if name == "cluster":
        kind = group.add_mutually_exclusive_group()
        _flag(kind, "model", "--missing", "W", "the weight of pairs that are not listed (default 0)", type=float)
        _flag(kind, "model", "--jaccard", None, "sign an unsigned graph by shared neighbours", action="store_true")
        _flag(kind, "model", "--lam", "L[,L...]", "LambdaCC: a larger L gives smaller clusters", type=numbers)
        _flag(kind, "model", "--deletion", None, "delete the fewest edges to leave cliques", action="store_true")
    if name == "modularity":
        _flag(group, "model", "--resolution", "R[,R...]", "a larger R gives smaller clusters (default 1)", type=numbers)
        _flag(group, "model", "--directed", None, "read each row or entry as an arc", action="store_true")
        _flag(group, "model", "--bipartite", "FILE", "the nodes of one side, one on each line", type=Path)
        _flag(group, "model", "--signed", None, "take negative weights too", action="store_true")
    if name == "minmax":
        _flag(group, "model", "-p --p", "P", "the norm over nodes: 1, 2 or inf (default)", type=number)
        _flag(group, "model", "--missing", "W", "the weight of pairs that are not listed", type=float)
        _flag(group, "solving", "--method", "NAME", "how to search for clusters (default auto)")
        _flag(group, "solving", "--lp", None, "whether to solve the LP for its bound", action=_SWITCH)
    if name in ("max-agree", "max-cut"):
        default = "2" if name == "max-cut" else "any number"
        _flag(group, "model", "-k --k", "K", f"the most clusters (default {default})", type=int)
        tighter = "all_pairs, triangles or metric" if name == "max-cut" else "all_pairs or triangles"
        _flag(group, "model", "--relaxation", "NAME", f"edges (default), or the tighter and slower {tighter}")
    if name == "qubo":
        _flag(group, "model", "--negate", None, "minimise -x'Qx, since MQLib's instances are maxima", action=_SWITCH)
    if name in ("local", "dense"):
        details = {"nargs": "+", "action": "extend", "required": name == "local"}
        _flag(group, "model", "--seeds", "NODE", "nodes that the set must hold", **details)
        _flag(group, "solving", "--connected", None, "return a connected set", action="store_true")
        _flag(group, "solving", "--starts", "N", "how many starts to make (default 10)", type=int)
        _flag(group, "solving", "--neighbourhood", "N", "search only the N nodes nearest to the seeds", type=int)
    if name == "local":
        _flag(group, "model", "--max-volume", "V", "the largest sum of degrees in the set", type=float)
        _flag(group, "model", "--balance", "NAME", "normalized (default) or cheeger")
    if name == "dense":
        _flag(group, "model", "--min-size", "N", "the fewest nodes in the set", type=int)
        _flag(group, "model", "--max-size", "N", "the most nodes in the set", type=int)
    if name in ("repair", "check"):
        _flag(group, "model", "--directed", None, "the two directions of a pair may differ", action="store_true")
        _flag(
            group, "model", "--edges-only", None, "FILE is a graph, whose other pairs are unknown", action="store_true"
        )
    if name == "repair":
        _flag(group, "model", "-p --p", "P", "the norm of the change: 1, 2 (default) or inf", type=number)
        _flag(group, "model", "--weights", "FILE", "a matrix of weights, one for each pair", type=Path)
        _flag(group, "model", "--direction", "WAY", "let entries only decrease, or only increase")


def _add_constraints(group: Any) -> None:
    for flag, where in (("--must-link", "together"), ("--cannot-link", "apart")):
        _flag(group, "model", flag, "NODE", f"keep two nodes {where}; repeatable", nargs=2, action="append")
    _flag(group, "model", "--groups", "FILE", "a cluster holds at most one node of each group", type=Path)
    _flag(group, "model", "--min-size", "S", "the least size of a cluster", type=number)
    _flag(group, "model", "--max-size", "S", "the largest size of a cluster", type=number)
    _flag(group, "model", "--node-sizes", "FILE", "what each node counts towards a size (default 1)", type=Path)
    _flag(group, "model", "--max-clusters", "K", "the most clusters", type=int)
    _flag(group, "model", "--nodes", "FILE", "all the nodes, one on each line, with those in no pair", type=Path)
    _flag(group, "model", "--start", "FILE", "go on from these labels, as --output wrote them", type=Path)


def _add_solving(group: Any, name: str) -> None:
    is_metric = name in ("cluster", "modularity", "sparsest-cut", "minmax", "repair")
    backends = "auto (default), highs, dykstra or conic" if is_metric else "the method (default auto)"
    _flag(group, "solving", "--backend", "NAME", backends)
    _flag(group, "solving", "--time-limit", "SECONDS", "stop then, with the best answer so far", type=float)
    _flag(group, "solving", "--tol", "GAP", "the relative gap to reach, such as 1e-4", type=float)
    _flag(group, "solving", "--seed", "N", "the random seed (default 0)", type=int)
    _flag(group, "solving", "--threads", "N", "threads to use (default all cores)", type=int)
    if name != "repair":
        _flag(group, "solving", "--effort", "E", "times the usual work, for the search and the bound", type=float)
        alone = {"action": "store_false", "dest": "solving.bound"}
        _flag(group, "solving", "--no-bound", None, "run the search alone, and prove nothing", **alone)
    if name in ("cluster", "modularity", "minmax", "max-cut", "qubo"):
        _flag(group, "solving", "--exact", None, "close the gap by branch and cut", action="store_true")
    if is_metric:
        _flag(group, "solving", "--checkpoint", "FILE", "save the Dykstra run here, and resume from it", type=Path)
    group.add_argument("--scheduler", metavar="ADDRESS", help="spread independent work over a Dask cluster")
    if name in ("cluster", "modularity"):
        _flag(group, "solving", "--shards", "N", "split one relaxation among N workers of that cluster", type=int)
    _flag(group, "solving", "-v --verbose", None, "log the route and the bounds on standard error", action="store_true")


def _add_reading(group: Any, name: str) -> None:
    _flag(group, "reading", "--format", "NAME", "edges, matrix, mtx, gset, metis, ... (default: from the content)")
    if name != "qubo":
        _flag(group, "reading", "--symmetrize", "HOW", "combine the directions of a pair: mean, sum, max or min")
    if name not in ("repair", "check", "qubo"):
        _flag(group, "reading", "--unweighted", None, "ignore weights", action="store_false", dest="reading.weighted")
    _flag(group, "reading", "--columns", "A,B[,W]", "the ends and the weight, by name or position from 0", type=columns)
    _flag(group, "reading", "--header", None, "whether the first row names the columns", action=_SWITCH)
    _flag(group, "reading", "--comments", None, "whether a row such as #a,b is a comment", action=_SWITCH)
    _flag(group, "reading", "--decimal", "MARK", "the decimal mark, a point or a comma")
    _flag(group, "reading", "--encoding", "NAME", "the encoding of the text, such as cp1251")
    _flag(group, "reading", "--layer", "NAME", "which matrix, graph or sheet to take from a file with several")


# argparse quotes the names of these in its errors.
def number(text: str) -> float:
    return int(text) if text.isdecimal() else float(text)


def numbers(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def columns(text: str) -> list[str | int]:
    return [int(part) if part.strip().isdecimal() else part.strip() for part in text.split(",")]

"""What the command writes: labels, a matrix or a picture, each atomically."""

import contextlib
import gzip
import os
import re
import sys
from argparse import Namespace
from collections.abc import Hashable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from metricopt.cli.arguments import PARTITIONS
from metricopt.cli.models import Plan, name_of
from metricopt.cli.node_files import disarmed
from metricopt.cli.report import Record, to_json
from metricopt.graphs.by_name import is_counting
from metricopt.graphs.graph import Graph
from metricopt.result import Result
from reductions.runtime.atomic import atomic_write, check_writable

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_ARRAYS = (".npy", ".npz")
_TEXTS = (".csv", ".tsv", ".tab", ".json")
_UNSPECIFIC = ("", ".txt", ".text", ".dat", ".data", ".out", ".labels", ".tmp")  # endings that name no format get CSV
_NEEDS_QUOTES = re.compile(r'[",;|\t\r\n]|^[#% ]| $')


def check_destinations(arguments: Namespace) -> None:
    """Refuse before the solve whatever would fail, or destroy a file in use, after it."""
    inputs = (arguments.file, *arguments.model.values())
    taken = [(path, "input") for path in inputs if isinstance(path, Path)]
    paths = {
        "--output": arguments.output,
        "--plot": arguments.plot,
        "--proof": arguments.proof,
        "--checkpoint": arguments.solving.get("checkpoint"),
    }
    if arguments.verify and (written := [flag for flag, path in paths.items() if path]):
        raise ValueError(f"--verify solves nothing, so there is nothing for {written[0]} to write. Leave one out.")
    for flag, path in paths.items():
        if path is None or (path.exists() and not path.is_file() and not path.is_dir()):
            continue
        target = Path(os.path.realpath(path))
        for other, role in taken:
            if _is_same_file(path, other):
                raise ValueError(f"{flag} {path} would overwrite the {role} file. Choose another name.")
        taken.append((path, flag))
        if target.is_dir():
            raise ValueError(f"{flag} {path} is a folder. Name a file in it.")
        if not target.parent.is_dir():
            raise ValueError(f"{flag} {path}: the folder {path.parent} does not exist.")
        _try_writing(flag, path, target)
    if arguments.output:
        is_matrix = arguments.command == "repair"
        kind = _kind(arguments.output)
        if kind not in (*_TEXTS, *_UNSPECIFIC, *_ARRAYS * is_matrix) and not kind[1:].isdigit():
            raise ValueError(f"--output cannot write {kind}. Use .csv, .tsv{', .npy, .npz' * is_matrix} or .json.")
        if kind == ".npy" and "edges_only" in arguments.model:
            raise ValueError("--output cannot write edges to .npy. Use .csv, .tsv, .npz or .json.")
    for flag in ("--checkpoint", "--proof"):
        if (path := paths[flag]) and path.suffix.lower() in (*_TEXTS, *_PICTURES, ".npy", ".gz"):
            raise ValueError(f"{flag} cannot write {path.suffix}. Use .npz.")
    for flag, path in paths.items():
        if path and path.suffix.lower() == ".vipr" and (flag != "--proof" or arguments.command not in PARTITIONS):
            raise ValueError(f"{flag} cannot write .vipr here: that is for --proof of {' and '.join(PARTITIONS)}.")
    if arguments.plot:
        if arguments.plot.suffix.lower() not in _PICTURES:
            raise ValueError(f"--plot {arguments.plot}: the name must end in one of {', '.join(_PICTURES)}.")
        try:
            import metricopt.plot  # noqa: F401
        except ImportError as error:
            raise ValueError(str(error)) from None


def _is_same_file(first: Path, second: Path) -> bool:
    """Only the file system knows whether two names that differ in case are one file."""
    try:
        return os.path.samefile(first, second)
    except OSError:
        ours, theirs = os.path.realpath(first), os.path.realpath(second)
        return ours == theirs or (sys.platform in ("win32", "darwin") and ours.casefold() == theirs.casefold())


def _try_writing(flag: str, path: Path, target: Path) -> None:
    """On Windows only an attempt shows a lack of permission, or a file that another program holds open."""
    try:
        check_writable(target.parent)
        if target.exists():
            open(target, "r+b").close()
    except OSError as error:
        raise ValueError(
            f"{flag} {path}: there is no permission to write there ({error.strerror}). "
            "If the file is open in another program, close it."
        ) from None


def write_answer(path: Path, plan: Plan, results: Sequence[Result], record: Record) -> None:
    kind = _kind(path)
    result = results[0]
    matrix: Any = result.matrix if result.labels is None else None
    with _writing(path) as stream:
        if sp.issparse(matrix):
            _write_edges(stream, kind, result.nodes, matrix, plan.directed, record)
        elif kind == ".npy":
            np.save(stream, matrix)
        elif kind == ".npz":
            np.savez(stream, matrix=matrix, nodes=np.array(result.nodes))
        elif kind == ".json":
            extra = {} if matrix is None else {"names": list(map(name_of, result.nodes)), "matrix": matrix.tolist()}
            stream.write(f"{to_json(record | extra)}\n".encode())
        else:
            separator = "\t" if kind in (".tsv", ".tab") else ","
            for row in (
                _label_rows(plan, results, "margins" in record)
                if matrix is None
                else _matrix_rows(result.nodes, matrix)
            ):
                stream.write(f"{separator.join(row)}\n".encode())


def _write_edges(
    stream: Any, kind: str, nodes: Sequence[Hashable], matrix: Any, directed: bool, record: Record
) -> None:
    """As a list with each edge once, or as the archive that `scipy.sparse.load_npz` reads, with the names added."""
    listed = (matrix if directed else sp.triu(matrix)).tocoo()
    edges = zip(listed.row.tolist(), listed.col.tolist(), listed.data.tolist())
    if kind == ".npz":
        parts = {name: getattr(matrix, name) for name in ("data", "indices", "indptr", "shape")}
        np.savez(stream, format=b"csr", nodes=np.array(list(map(name_of, nodes))), **parts)
    elif kind == ".json":
        lengths = [[name_of(nodes[u]), name_of(nodes[v]), length] for u, v, length in edges]
        stream.write(f"{to_json(record | {'lengths': lengths})}\n".encode())
    else:
        separator = "\t" if kind in (".tsv", ".tab") else ","
        names = list(map(_name_cell, nodes))
        for row in chain([("source", "target", "weight")], ((names[u], names[v], repr(x)) for u, v, x in edges)):
            stream.write(f"{separator.join(row)}\n".encode())


def write_picture(path: Path, result: Result, graph: Graph | None) -> None:
    from matplotlib.figure import Figure

    from metricopt import plot

    # A bare Figure needs no display.
    figure = plot.overview(result, graph, figure=Figure())
    with _writing(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=150)


def _kind(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[Any]:
    with atomic_write(path) as stream:
        if path.suffix.lower() == ".gz":
            with gzip.GzipFile("", "wb", fileobj=stream, mtime=0) as packed:
                yield packed
        else:
            yield stream


def _label_rows(plan: Plan, results: Sequence[Result], has_margins: bool) -> Iterator[list[str]]:
    names = ["label"] if len(results) == 1 else [f"{plan.parameter}={value}" for value in plan.values]
    yield ["node", *names, *["margin"] * has_margins]
    columns = [result.labels.tolist() for result in results if result.labels is not None]
    if has_margins:
        columns.append(np.asarray(results[0].margins).tolist())
    for node, *labels in zip(results[0].nodes, *columns):
        yield [_name_cell(node), *map(str, labels)]


def _matrix_rows(nodes: Sequence[Hashable], matrix: Any) -> Iterator[list[str]]:
    """Every digit is written, since a rounded metric need not be one."""
    names = [] if is_counting(nodes) else [_name_cell(node) for node in nodes]
    if names:
        yield ["node", *names]
    for index, row in enumerate(matrix):
        yield [*names[index : index + 1], *map(repr, row.tolist())]


def _name_cell(node: Hashable) -> str:
    text = disarmed(name_of(node))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text

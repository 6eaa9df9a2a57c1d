"""What a template returns."""

import html
import os
import sys
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from metricopt.graphs.id_order import warn_of_order
from reductions.arrays import Floats, Ints
from reductions.check.proof import ProofInParts
from reductions.forms.certificate import Certificate, Progress

if TYPE_CHECKING:
    import pandas as pd

_CLUSTERS_SHOWN = 5  # in a printed summary
_NAMES_SHOWN = 6  # of each of those clusters
_NAME_WIDTH = 24  # characters of a name


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What a template returns: a partition, a set or a repaired matrix, with what is proven about it.

    Printing it gives the status, the objective, the bound and the five largest clusters. A notebook shows a table.

    Attributes:
        labels: an integer per node, in the order of `nodes`. 1 marks the members of a set. None for a matrix.
        nodes: the names of the nodes.
        objective: the value of the answer, recomputed from it.
        bound: no answer is better than this. None where nothing is proven.
        gap: the relative distance from `objective` to `bound`, as in a `Certificate`. None without a bound.
        status: that of the answer, not of the relaxation. It is "optimal" when `gap` is within `tol`, "user_limit"
            after an early stop, and otherwise "feasible", since a relaxation is often better than every answer.
        relaxation: the `Certificate` of the relaxation, where one was solved. For an answer with labels, its `history`
            is that of the whole solve, and follows the gap of the answer.
        certified: the checker has proven `bound`, and `verify` finds it again in the file from `save_proof`. It is
            False without a bound, and for one on a solver's word, as from `exact=True` without `certify=True`.

    Examples:
        >>> import metricopt as mo
        >>> result = mo.CorrelationClustering([("a", "b", 3), ("b", "c", 1), ("a", "c", -2)]).solve()
        >>> result
        Result(optimal, objective=1, bound=1, gap=0, 3 nodes in 2 clusters)
        >>> result.clusters, result.labels.tolist(), result.margins.tolist()
        ([['a', 'b'], ['c']], [0, 0, 1], [3.0, 2.0, 1.0])
    """

    labels: Ints | None
    nodes: Sequence[Hashable]
    objective: float
    bound: float | None
    gap: float | None
    status: str
    relaxation: Certificate | None = None
    _matrix: Callable[[], Floats] | None = None
    _evidence: Certificate | None = None  # stands behind the bound in place of the relaxation
    _margins: Callable[[], Floats] | None = None
    certified: bool = field(default=False, kw_only=True)
    _proof: ProofInParts | None = field(default=None, kw_only=True)
    _history: tuple[Progress, ...] = field(default=(), kw_only=True)

    @cached_property
    def clusters(self) -> list[list[Hashable]]:
        """The node names of each label, in the order of the labels."""
        if self.labels is None:
            return []
        groups: dict[int, list[Hashable]] = {}
        for node, label in zip(self.nodes, self.labels.tolist()):
            groups.setdefault(label, []).append(node)
        return [groups[label] for label in sorted(groups)]

    @cached_property
    def matrix(self) -> Floats | None:
        """The square matrix of the relaxation, or the repaired one. It is built on first use, and may be None."""
        return None if self._matrix is None else self._matrix()

    @cached_property
    def margins(self) -> Floats | None:
        """For each node, the least loss in objective from moving it alone to another cluster, or to a new one.

        Review the nodes with small margins first. A margin is infinite where the constraints allow no such move, as for
        a node with a must-link. It says nothing of moves of several nodes, such as a swap. It is None except from
        `CorrelationClustering`, `Modularity`, `LambdaCC` and `ClusterDeletion`.
        """
        return None if self._margins is None else self._margins()

    def save_proof(self, path: str | os.PathLike[str]) -> None:
        """Save the labels and all that the checker has seen, from which `verify` proves the bound anew.

        The file gives `bound` if the result is `certified`, and otherwise the best bound that was checked. For
        `MinMaxClustering` it holds the combinatorial bound, unless the LP's is stronger.

        Args:
            path: the file to write, a NumPy .npz archive. If it ends in .vipr, the proof of a clustering from
                `exact=True, certify=True` is written for the independent checker of VIPR instead.

        Examples:
            >>> import networkx as nx, metricopt as mo
            >>> model = mo.MinMaxClustering(nx.barbell_graph(4, 0))
            >>> model.solve(method="greedy").save_proof("proof.npz")
            >>> mo.verify(model, "proof.npz").bound
            1.0
        """
        if self._proof is not None:
            self._proof.save(path)
        elif (certificate := self._evidence or self.relaxation) is not None:
            certificate.save(path)
        else:
            raise ValueError("This result has no proof to save, as no bound was sought. Use solve() with bound=True.")

    def to_frame(self, details: bool = False) -> "pd.DataFrame":
        """The answer as a pandas DataFrame, with the columns `node` and `label`.

        A repaired matrix comes under its names. A sparse one is listed, as `source`, `target` and `weight`.

        Args:
            details: add the columns `margin`, which is NaN where there are no `margins`, and `cluster_size`.

        Examples:
            >>> import metricopt as mo
            >>> mo.CorrelationClustering([("a", "b", 2), ("b", "c", -1)]).solve().to_frame()
              node  label
            0    a      0
            1    b      0
            2    c      1
        """
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError("to_frame() needs pandas: pip install pandas") from error
        if details and self.labels is None:
            raise ValueError("details=True describes clusters, and this result is a matrix. Leave it out.")
        names = pd.Index(list(self.nodes), tupleize_cols=False)
        if self.labels is None and hasattr(self.matrix, "tocoo"):
            arcs = self.matrix.tocoo()  # type: ignore[union-attr]
            return pd.DataFrame({"source": names[arcs.row], "target": names[arcs.col], "weight": arcs.data})
        if self.labels is None:
            return pd.DataFrame(self.matrix, index=names, columns=names)
        frame = pd.DataFrame({"node": names, "label": self.labels})
        if details:
            _, clusters, sizes = np.unique(self.labels, return_inverse=True, return_counts=True)
            frame["margin"] = np.nan if self.margins is None else self.margins
            frame["cluster_size"] = sizes[clusters]
        return frame

    def __repr__(self) -> str:
        is_from_solve = self.relaxation is not None or self._history
        mark = " (unchecked)" if is_from_solve and not self.certified else ""
        proof = "no bound" if self.bound is None else f"bound={self.bound:.8g}{mark}, gap={self.gap:.2g}"
        return f"Result({self.status}, objective={self.objective:.8g}, {proof}, {self._shape})"

    def __str__(self) -> str:
        return "\n".join(f"{name:<11} {text}" for name, text in self._facts())

    def _repr_html_(self) -> str:
        cell = 'style="text-align: left"'
        rows = (f"<tr><th {cell}>{name}</th><td {cell}>{html.escape(text)}</td></tr>" for name, text in self._facts())
        return f"<table>{''.join(rows)}</table>"

    @property
    def _shape(self) -> str:
        n = len(self.nodes)
        if self.labels is None:
            return f"a {n:,} x {n:,} matrix"
        return f"{counted(n, 'node')} in {counted(len(self.clusters), 'cluster')}"

    def _facts(self) -> list[tuple[str, str]]:
        """The rows of a summary: the figures, then the largest clusters."""
        facts = [("status", self.status), ("objective", f"{self.objective:.8g}")]
        if self.bound is None or self.gap is None:
            facts.append(("bound", "none proven"))
        else:
            checked = "yes" if self.certified else "no: the bound is unchecked, and rests on a solver's word"
            facts += [("bound", f"{self.bound:.8g}"), ("gap", percent(self.gap)), ("certified", checked)]
        if self.relaxation is not None and self.bound is not None:
            facts.append(("relaxation", str(self.relaxation)))
        facts.append(("answer", self._shape))
        labels = [] if self.labels is None else sorted(set(self.labels.tolist()))
        largest = sorted(zip(labels, self.clusters), key=lambda pair: -len(pair[1]))
        for label, members in largest[:_CLUSTERS_SHOWN]:
            names = [printable(node) for node in members[:_NAMES_SHOWN]] + ["..."] * (len(members) > _NAMES_SHOWN)
            facts.append((f"label {label}", f"{counted(len(members), 'node')}: {', '.join(names)}"))
        if len(largest) > _CLUSTERS_SHOWN:
            facts.append(("", f"and {counted(len(largest) - _CLUSTERS_SHOWN, 'more cluster')}"))
        return facts


class _Labels:
    """The field `labels`. Where a position could be taken for a node's id, a user who reads it is warned."""

    def __get__(self, result: Result | None, _: type) -> Any:
        if result is None:
            return self
        labels = vars(result)["labels"]
        reader = sys._getframe(1).f_globals.get("__name__", "")
        if labels is not None and reader.partition(".")[0] not in ("metricopt", "dataclasses"):
            warn_of_order(result.nodes, "`labels`")
        return labels

    def __set__(self, result: Result, labels: Ints | None) -> None:
        vars(result)["labels"] = labels


Result.labels = _Labels()  # type: ignore[assignment, misc]


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def percent(gap: float) -> str:
    return "below 0.0001%" if 0 < gap < 1e-6 else f"{100 * gap:.3g}%"


def printable(node: Hashable) -> str:
    """A name cut to fit a line. It comes from a file, so it must not be able to drive a terminal."""
    text = str(node) if str(node).isprintable() else repr(str(node))
    return text if len(text) <= _NAME_WIDTH else f"{text[: _NAME_WIDTH - 3]}..."

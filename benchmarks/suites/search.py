"""The search alone, `solve(bound=False)`, beside Leiden and Kernighan-Lin on generated graphs of everyday kinds."""

import random
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import uniform_filter
from scipy.spatial import Delaunay, KDTree

import metricopt as mo
from benchmarks.harness import Bench, Measurement
from reductions.arrays import Floats, Ints

_LEIDEN_PASSES = 10
_MULTICUT_FACTOR = 2  # times the peer's seconds that we may take,
_MULTICUT_SECONDS = 0.2  # or so long if that is more
_WARM_UP_NODES = 2500
_CAP = 300
_TIE = 1e-9  # the share of an objective that rounding explains


class Edges(NamedTuple):
    """Each pair once, with u < v."""

    n: int
    u: Ints
    v: Ints
    weights: Floats

    def matrix(self) -> sp.csr_array:
        upper = sp.csr_array((self.weights, (self.u, self.v)), shape=(self.n, self.n))
        return upper + upper.T


def _unweighted(n: int, tails: Ints, heads: Ints) -> Edges:
    keys = np.minimum(tails, heads).astype(np.int64) * n + np.maximum(tails, heads)
    u, v = np.divmod(np.unique(keys[tails != heads]), n)
    return Edges(n, u, v, np.ones(len(u)))


def _nearest_neighbours(n: int) -> Edges:
    """The 12 nearest neighbours of points from 30 Gaussians that overlap, as in the analysis of single cells."""
    rng = np.random.default_rng(0)
    points = 2.5 * rng.standard_normal((30, 5))[rng.integers(30, size=n)] + rng.standard_normal((n, 5))
    nearest = KDTree(points).query(points, 13)[1]
    return _unweighted(n, np.repeat(np.arange(n), 13), nearest.ravel())


def _social_network(n: int) -> Edges:
    """Degrees with a heavy tail, and communities of many sizes that a third of the edges leave."""
    rng = np.random.default_rng(0)
    bounds = np.append(0, np.sort(rng.integers(n, size=n // 150)))
    bounds = np.append(bounds, n)
    stubs = np.repeat(np.arange(n), np.minimum(2 * (1 + rng.pareto(1.5, n)), np.sqrt(n)).astype(int))
    community = np.searchsorted(bounds, stubs, side="right") - 1
    first, last = np.searchsorted(stubs, (bounds[community], bounds[community + 1]))
    partners = np.where(rng.random(len(stubs)) < 1 / 3, rng.permutation(len(stubs)), rng.integers(first, last))
    names = rng.permutation(n)
    return _unweighted(n, names[stubs], names[stubs[partners]])


def _picture(n: int) -> Edges:
    """Log-odds that adjacent pixels share a segment, with errors that come in smudges."""
    rng = np.random.default_rng(0)
    side = round(n**0.5)
    pixel = np.arange(side * side).reshape(side, side)
    grid = _unweighted(side * side, np.append(pixel[:-1], pixel[:, :-1]), np.append(pixel[1:], pixel[:, 1:]))
    smudges = 5 * uniform_filter(rng.standard_normal((side, side)), 5).ravel()
    return _with_evidence(grid, np.indices((side, side)).reshape(2, -1).T / side, n // 400, smudges[grid.u], rng)


def _supervoxels(n: int) -> Edges:
    """Log-odds that adjacent fragments of a volume share a cell, on faces of very unequal area."""
    rng = np.random.default_rng(0)
    points = rng.random((n, 3))
    starts, heads = Delaunay(points).vertex_neighbor_vertices
    faces = _unweighted(n, np.repeat(np.arange(n), np.diff(starts)), heads)
    signed = _with_evidence(faces, points, n // 40, 1.2 * rng.standard_normal(len(faces.u)), rng)
    return signed._replace(weights=signed.weights * rng.lognormal(0, 1, len(faces.u)))


def _with_evidence(graph: Edges, points: Floats, segments: int, errors: Floats, rng: np.random.Generator) -> Edges:
    """Weights of 1.8 within the Voronoi cells of random centres and -1.8 across them, plus errors."""
    truth = KDTree(rng.random((segments, points.shape[1]))).query(points)[1]
    evidence = np.where(truth[graph.u] == truth[graph.v], 1.8, -1.8)
    return graph._replace(weights=evidence + errors + 0.5 * rng.standard_normal(len(errors)))


def _modularity(graph: Edges, labels: Ints) -> float:
    volumes = np.bincount(labels[np.append(graph.u, graph.v)]) / (2 * len(graph.u))
    return float(np.mean(labels[graph.u] == labels[graph.v]) - volumes @ volumes)


def _disagreement(graph: Edges, labels: Ints) -> float:
    return float(np.abs(graph.weights[(labels[graph.u] == labels[graph.v]) == (graph.weights < 0)]).sum())


def _ours(template: Any, graph: Edges) -> Ints:
    return template(graph.matrix()).solve(bound=False, threads=1).labels


def _leiden(graph: Edges) -> Ints:
    import igraph

    random.seed(0)
    network = igraph.Graph(graph.n, np.column_stack([graph.u, graph.v]))
    return np.array(network.community_leiden("modularity", n_iterations=_LEIDEN_PASSES).membership)


def _kernighan_lin(graph: Edges) -> Ints:
    from bioimage_cpp.graph import UndirectedGraph, multicut

    edges = UndirectedGraph.from_unique_edges(graph.n, np.column_stack([graph.u, graph.v]).astype(np.uint64))
    solver = multicut.ChainedMulticutSolvers([multicut.GreedyAdditiveMulticut(), multicut.KernighanLinMulticut()])
    return solver.optimize(multicut.MulticutObjective(edges, graph.weights))


class Contest(NamedTuple):
    """One problem with its peer. `allowed` gives the seconds that we may take, from those of the peer."""

    title: str
    template: Any
    objective: Callable[[Edges, Ints], float]
    peer_name: str
    peer: Callable[[Edges], Ints]
    allowed: Callable[[float], float]
    allowance: str
    graphs: dict[str, Callable[[int], Edges]]


_CONTESTS = (
    Contest(
        "Communities by the search alone",
        mo.Modularity,
        _modularity,
        f"{_LEIDEN_PASSES} passes of igraph's Leiden algorithm",
        _leiden,
        lambda seconds: seconds,
        "the peer's time",
        {"nearest neighbours": _nearest_neighbours, "social network": _social_network},
    ),
    Contest(
        "Multicuts by the search alone",
        mo.CorrelationClustering,
        _disagreement,
        "bioimage-cpp's greedy contraction with Kernighan-Lin",
        _kernighan_lin,
        lambda seconds: max(_MULTICUT_FACTOR * seconds, _MULTICUT_SECONDS),
        f"{_MULTICUT_FACTOR} times the peer's time, or {_MULTICUT_SECONDS} s",
        {"picture": _picture, "supervoxels": _supervoxels},
    ),
)


def run(bench: Bench) -> None:
    for contest in _CONTESTS:
        _compare(bench, contest, (10_000,) if bench.quick else (10_000, 50_000))


def _compare(bench: Bench, contest: Contest, sizes: tuple[int, ...]) -> None:
    rows = []
    met = 0
    for name, generate in contest.graphs.items():
        for n in sizes:
            ours = _measure(bench, contest, partial(_ours, contest.template), generate, n)
            peer = _measure(bench, contest, contest.peer, generate, n)
            lead = (ours["objective"] - peer["objective"]) * (1 if contest.template.maximize else -1)
            met += lead >= -_TIE * abs(peer["objective"]) and ours.seconds <= contest.allowed(peer.seconds)
            rows.append(
                {
                    "graph": name,
                    "nodes": n,
                    "metricopt": f"{ours['objective']:,.6g}",
                    "s": ours.time,
                    "peer": f"{peer['objective']:,.6g}",
                    "its s": peer.time,
                    "ratio of times": ours.seconds / peer.seconds,
                }
            )
    method = (
        f"One `{contest.template.__name__}(matrix).solve(bound=False)`, and {contest.peer_name}. Each runs on one "
        "thread, and is timed in processor seconds from arrays of edges to labels. Neither proves a bound."
    )
    bench.table(contest.title, method, rows)
    goal = f"{contest.title} are no worse than the peer's, in at most {contest.allowance}"
    bench.target(goal, f"{met} of {len(rows)}", met == len(rows))


def _measure(
    bench: Bench, contest: Contest, solve: Callable[[Edges], Ints], generate: Callable[[int], Edges], n: int
) -> Measurement:
    def prepare() -> Edges:
        solve(generate(_WARM_UP_NODES))
        return generate(n)

    def work(graph: Edges) -> dict[str, float]:
        started = time.process_time()
        labels = solve(graph)
        return {"seconds": time.process_time() - started, "objective": contest.objective(graph, labels)}

    return bench.measure(work, prepare=prepare, cap=_CAP)

"""The answer comes first, whatever becomes of the later stages of a solve."""

import dataclasses
import io
import math
import time

import networkx as nx
import numpy as np
import pytest

import metricopt as mo
from metricopt.templates import sequence
from reductions.runtime import display

GRAPH = nx.relabel_nodes(nx.gnm_random_graph(24, 70, seed=2), lambda node: f"n{(7 * node) % 24:02}")
MODELS = {
    "editing": lambda: mo.CorrelationClustering(GRAPH, -1),
    "limits": lambda: mo.CorrelationClustering(GRAPH, -1, min_size=3, max_size=5),
    "modularity": lambda: mo.Modularity(GRAPH),
    "cut": lambda: mo.MaxKCut(GRAPH),
    "three parts": lambda: mo.MaxKCut(GRAPH, 3),
    "agreement": lambda: mo.MaxAgree(nx.to_numpy_array(GRAPH) - 0.3),
    "qubo": lambda: mo.QUBO(np.random.default_rng(0).normal(size=(20, 20))),
    "sparsest": lambda: mo.SparsestCut(GRAPH),
    "min-max": lambda: mo.MinMaxClustering(GRAPH),
}
each_model = pytest.mark.parametrize("name", MODELS)


@each_model
def test_the_search_alone_solves_no_relaxation(name, monkeypatch):
    monkeypatch.setattr(sequence.Solve, "relax", pytest.fail)
    model = MODELS[name]()
    result = model.solve(bound=False, effort=0.2)
    assert (result.bound, result.gap, result.relaxation, result.status) == (None, None, None, "feasible")
    assert not result.certified and math.isfinite(result.objective)
    assert model.score(result.labels) == pytest.approx(result.objective)
    with pytest.raises(ValueError, match="bound=True"):
        result.save_proof("unwritten.npz")


@each_model
def test_every_report_has_the_best_answer_and_its_gap(name):
    model, seen = MODELS[name](), []
    result = model.solve(effort=0.2, callback=lambda now: seen.append((now, now.labels)))
    for now, labels in seen:
        assert model.score(labels) == pytest.approx(now.objective)
        assert now.objective == (now.lower if model.maximize else now.upper) and math.isfinite(now.gap)
    gaps = [now.upper - now.lower for now in result.relaxation.history]
    assert (np.diff(gaps) <= 1e-9).all() and len(gaps) == len(seen)
    last = result.relaxation.history[-1]
    assert (last.objective, last.gap, last.labels) == (result.objective, pytest.approx(result.gap), None)
    assert MODELS[name]().solve(effort=0.2).labels.tolist() == result.labels.tolist()


@each_model
def test_a_stop_at_the_first_report_keeps_its_answer(name):
    model, seen = MODELS[name](), []
    result = model.solve(callback=lambda now: seen.append(now.objective) or True)
    assert result.status in ("user_limit", "optimal") and result.certified
    assert result.objective >= seen[0] if model.maximize else result.objective <= seen[0]


@each_model
def test_a_relaxation_without_memory_costs_only_its_bound(name, monkeypatch, tmp_path):
    def fail(*_):
        raise MemoryError

    model = MODELS[name]()
    monkeypatch.setattr(type(model._stages()), "relax", fail)
    with pytest.warns(RuntimeWarning, match="not enough memory for the relaxation"):
        result = model.solve(effort=0.2)
    assert model.score(result.labels) == pytest.approx(result.objective) and result.relaxation.status == "user_limit"
    result.save_proof(tmp_path / "proof.npz")
    assert result.certified and mo.verify(model, tmp_path / "proof.npz").bound == result.bound


def test_a_tree_without_memory_leaves_the_bound_of_the_relaxation(monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(sequence, "solve_form", fail)
    with pytest.warns(RuntimeWarning, match="not enough memory"):
        result = MODELS["editing"]().solve(exact=True)
    assert result.certified and result.bound == math.ceil(result.relaxation.lower - 1e-6)


def test_only_a_default_solve_ends_by_counted_work(monkeypatch):
    schedule = dataclasses.replace(sequence._SCHEDULE, relaxation_work=1e-6, work_per_search=0.0, root_work=0.0)
    monkeypatch.setattr(sequence, "_SCHEDULE", schedule)
    model = mo.Modularity(nx.gnm_random_graph(150, 400, seed=0))
    first, second = (model.solve(effort=0.1, threads=threads) for threads in (1, 2))
    assert first.status == "feasible" and first.certified and first.relaxation.gap > 0.01
    assert (first.bound, first.labels.tolist()) == (second.bound, second.labels.tolist())
    assert model.solve(effort=0.1, tol=0.01).relaxation.status == "optimal"


def test_max_iters_is_a_limit_of_the_user():
    result = MODELS["modularity"]().solve(backend="dykstra", max_iters=2)
    assert result.status == result.relaxation.status == "user_limit" and result.certified


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bound": False, "exact": True}, "exact= belongs to the bound"),
        ({"bound": False, "gamma": 1}, "gamma= belongs to the bound"),
        ({"bound": "no"}, "True or False"),
        ({"effort": -1}, "effort must be"),
        ({"effort": math.nan}, "effort must be"),
        ({"max_iters": 1.5}, "max_iters must be"),
    ],
)
def test_bad_keywords(options, message):
    with pytest.raises(ValueError, match=message):
        MODELS["editing"]().solve(**options)


def test_a_repair_has_no_search():
    with pytest.raises(TypeError, match="Unknown option 'bound'"):
        mo.MetricNearness([1, 5, 1]).solve(bound=False)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "verbose", "is_shown"), [(Terminal, None, True), (Terminal, False, False), (io.StringIO, None, False)]
)
def test_a_lasting_solve_shows_progress_where_somebody_looks(stream, verbose, is_shown, monkeypatch):
    def linger(_):
        for _ in range(1000 * is_shown):
            if "objective" in screen.getvalue():
                break
            time.sleep(0.01)

    screen = stream()
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr("sys.stdout", io.StringIO())
    monkeypatch.setattr(display, "_QUIET_SECONDS", 0.0)
    MODELS["modularity"]().solve(verbose=verbose, callback=linger, effort=0)
    assert ("objective" in screen.getvalue()) == is_shown
    assert screen.getvalue().rstrip("\r").rpartition("\r")[2].strip() == ""


@pytest.mark.parametrize("bound", [True, False])
def test_a_set_program_reports_its_best_set(bound):
    model, seen = mo.DenseSubgraph(GRAPH, max_size=6), []
    result = model.solve(bound=bound, effort=0.2, callback=lambda now: seen.append((now.objective, now.labels)))
    answers = [(objective, labels) for objective, labels in seen if labels is not None]
    assert all(model.score(labels) == pytest.approx(objective) for objective, labels in answers)
    assert answers[-1][0] == result.objective and (result.bound is not None) == bound

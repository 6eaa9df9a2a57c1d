"""The bound of a clustering where rows do not fit: which way is taken, and that nothing already proven is lost."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import metricopt as mo
from reductions.check.tree_flows import TreeFlows
from reductions.check.verdict import judge
from reductions.forms.answer import Ending
from reductions.routing.route import propose
from reductions.runtime.options import Options
from reductions.runtime.run import Run
from reductions.solvers.projection.paths import capped, capped_rows, row_budget, solver, stream, working_set


def planted(copies=1):
    graph = nx.planted_partition_graph(6, 30, 0.25, 0.01, seed=0)
    return nx.disjoint_union_all([graph] * copies)


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(row_budget, "memory_limit", lambda: 5e5)


def answer_of(form, work=None, **options):
    with Run(Options(**options)) as outer, outer.part(work=work) as run:
        return propose(form, run), run


@pytest.mark.parametrize("copies", [1, 2])
def test_a_streamed_bound_is_near_that_of_the_lp_and_its_file_proves_it(copies, monkeypatch, tmp_path):
    graph = planted(copies)
    relaxed = mo.Modularity(graph).relax(tol=1e-3)
    monkeypatch.setattr(row_budget, "memory_limit", lambda: 5e5)
    model = mo.Modularity(graph)
    result = model.solve(threads=1)
    assert result.certified and result.objective < result.bound and result.status != "user_limit"
    assert relaxed.lower <= result.relaxation.upper <= 1.03 * relaxed.upper
    assert mo.Modularity(graph).solve(threads=3).relaxation.upper == result.relaxation.upper
    result.save_proof(tmp_path / "proof.npz")
    with np.load(tmp_path / "proof.npz") as arrays:
        assert len(arrays["stream_batches"]) > 1 and len(arrays["families"]) == 0
    assert mo.verify(mo.Modularity(graph), tmp_path / "proof.npz").bound == result.bound


@pytest.mark.parametrize("copies", [1, 2])
def test_without_labels_the_stream_follows_rows_that_are_full(copies, little_memory):
    form = mo.Modularity(planted(copies))._form
    answer, _ = answer_of(form)
    assert isinstance(answer.multipliers, TreeFlows) and not answer.details
    with Run(Options()) as run:
        of_rows = solver.solve(form, run)
    assert sum(len(rows.nodes) for rows in of_rows.multipliers) < 2000  # of more than 2,600 pairs within the blocks
    assert of_rows.lower < answer.lower <= answer.upper


@pytest.mark.parametrize("stream_fails_too", [False, True])
def test_a_lack_of_memory_keeps_the_bound_of_the_rows(stream_fails_too, monkeypatch):
    form = mo.Modularity(planted())._form
    reported, real = [], working_set.WorkingSet

    def failing(*arguments):
        if len(reported) >= 2:
            raise MemoryError
        return real(*arguments)

    failing.empty = real.empty
    monkeypatch.setattr(working_set, "WorkingSet", failing)
    if stream_fails_too:
        monkeypatch.setattr(stream, "Router", failing)
    with Run(Options(callback=reported.append)) as run:
        answer = propose(form, run)
    assert answer.ending is Ending.STOPPED and answer.lower >= reported[1].lower > form.offset
    assert answer.multipliers


def test_a_lack_of_memory_under_caps_keeps_the_bound(monkeypatch):
    program = mo.Modularity(planted(), max_size=20)._program
    reported, real = [], capped_rows.joined

    def failing(*parts):
        if len(reported) >= 2:
            raise MemoryError
        return real(*parts)

    monkeypatch.setattr(capped_rows, "joined", failing)
    with Run(Options(callback=reported.append)) as run:
        solution = judge(program, capped.solve(program, run), run)
    assert solution.status == "user_limit" and solution.lower == pytest.approx(reported[1].lower)


@pytest.mark.parametrize("is_streamed", [False, True])
def test_it_stops_at_a_bound_that_is_enough_or_when_its_work_is_spent(is_streamed, request):
    if is_streamed:
        request.getfixturevalue("little_memory")
    model = mo.Modularity(planted())
    form = replace(model._form, start=np.arange(180) // 30)
    whole, run = answer_of(form)
    assert whole.upper <= -model.score(form.start) + 1e-12
    enough = whole.lower - 0.03
    early, _ = answer_of(replace(form, enough=enough))
    assert early.ending is Ending.SEARCHED and enough <= early.lower and early.iterations < whole.iterations
    short, short_run = answer_of(form, work=run.spent / 4)
    assert short.ending is Ending.STOPPED and short_run.spent < run.spent / 2
    assert form.offset < short.lower == answer_of(form, work=run.spent / 4, threads=3)[0].lower


def test_a_stream_gives_up_where_all_its_work_would_gain_little(little_memory, monkeypatch):
    tuning = replace(stream._TUNING, seconds_per_arc=1.0, trial_seconds=0.0, most_at_once=2, seconds_per_report=0.0)
    form = replace(mo.Modularity(planted())._form, start=np.arange(180) // 30)
    sources = []
    for least_share in (0.9, 0.0):
        monkeypatch.setattr(stream, "_TUNING", replace(tuning, least_share=least_share))
        answer, _ = answer_of(form, work=15_000)
        assert answer.lower > form.offset
        sources.append(len(answer.multipliers.passes[0][0].sources))
    assert sources[0] == 2 < sources[1]


def test_work_that_easy_parts_leave_goes_to_the_hard_one(monkeypatch):
    monkeypatch.setattr("reductions.routing.limits.BATCH", 100)
    easy = [nx.complete_graph(20) for _ in range(12)]
    for graph in easy:
        graph.remove_edge(0, 1)
    form = mo.Modularity(nx.disjoint_union_all([planted(), *easy]))._form
    whole, run = answer_of(form, backend="dykstra", tol=1e-3)
    assert whole.gap <= 1e-3
    shared, shared_run = answer_of(form, work=2 * run.spent, backend="dykstra", tol=1e-3)
    assert shared.gap <= 1e-3 and shared_run.spent <= 2 * run.spent

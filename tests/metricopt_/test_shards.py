"""One connected problem on the worker processes of a Dask cluster."""

import gc
import json
import os
import pickle
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest

import metricopt as mo
from metricopt.cli import main
from reductions.runtime import executors
from tests import independent_checker
from tests.clusterings import explicit_optimum, random_weights
from tests.dask_clusters import worker_processes

GRAPH = nx.relaxed_caveman_graph(20, 6, 0.3, seed=0)
MODEL = mo.Modularity(GRAPH)


@pytest.fixture(scope="module")
def alone():
    return MODEL.relax(tol=1e-6)


@pytest.fixture(scope="module")
def client(alone, tmp_path_factory):
    """It waits for `alone`, so that the workers find the kernels compiled."""
    with worker_processes(2, tmp_path_factory.mktemp("dask")) as client:
        yield client


def overlaps(found, alone):
    return found.lower <= alone.upper + 1e-12 and alone.lower <= found.upper + 1e-12


def kill_a_worker(client):
    os.kill(min(client.run(os.getpid).items())[1], signal.SIGKILL)


@pytest.mark.parametrize("shards", [1, 2, 5])
def test_the_bounds_overlap_those_of_one_process(client, alone, shards):
    found = MODEL.relax(executor=client, shards=shards, tol=1e-3)
    assert found.status == "optimal" and found.certified and found.gap <= 1e-3 and overlaps(found, alone)


@pytest.mark.parametrize("seed", range(3))
def test_against_explicit_rows(client, seed):
    weights = random_weights(22, seed, density=0.3)
    model = mo.CorrelationClustering(weights, missing=-0.2 * seed)
    found = model.relax(executor=client, shards=2, tol=(1e-4, 1e-7, 1e-3)[seed])
    optimum = explicit_optimum(np.where(weights + np.eye(22) == 0, -0.2 * seed, weights))
    assert found.status == "optimal" and found.lower - 1e-7 <= optimum <= found.upper + 1e-7


def test_links_and_a_model_in_cvxpy(client):
    linked = mo.Modularity(GRAPH, must_link=[(0, 50)], cannot_link=[(1, 2)])
    assert overlaps(linked.relax(executor=client, shards=2, tol=1e-2), linked.relax(tol=1e-5))
    problem = mo.Modularity(list(nx.karate_club_graph().edges)).problem
    found = mo.solve(problem, executor=client, shards=2, tol=1e-3)
    assert found.status == "optimal" and found.lower <= 0.4197897 and found.upper >= 0.4197895


def test_a_seed_gives_one_answer(client):
    first, second = (MODEL.solve(executor=client, shards=2, tol=1e-2, threads=threads) for threads in (1, 2))
    assert first.bound == second.bound >= first.objective and (first.labels == second.labels).all()


def test_the_proof_is_fetched_only_to_be_saved(client, tmp_path):
    found = MODEL.relax(executor=client, shards=2, tol=1e-3)
    found.save(tmp_path / "proof.npz")
    proven = mo.verify(MODEL, tmp_path / "proof.npz", tol=1e-3)
    assert proven.status == "optimal" and proven.upper == pytest.approx(found.upper, rel=1e-9)
    assert sorted(np.abs(independent_checker.bounds(tmp_path / "proof.npz"))) == pytest.approx(
        [found.lower, found.upper]
    )
    copy = pickle.loads(pickle.dumps(found))
    assert copy.upper == found.upper
    with pytest.raises(ValueError, match="no longer within reach"):
        copy.save(tmp_path / "copy.npz")
    assert not (tmp_path / "copy.npz").exists()


def test_the_workers_are_released_with_the_model(client):
    def actors():
        return set().union(*client.run(lambda dask_worker: set(dask_worker.state.actors)).values())

    earlier, model = actors(), mo.Modularity(GRAPH)
    model.relax(executor=client, shards=2, tol=0.1)
    assert len(actors() - earlier) == 2
    del model
    gc.collect()
    deadline = time.monotonic() + 20
    while actors() - earlier:
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_stop_gives_true_bounds(client, alone):
    found = MODEL.relax(executor=client, shards=2, tol=1e-9, callback=lambda now: now.iterations > 20)
    assert found.status == "user_limit" and found.upper < 1 and overlaps(found, alone)
    assert overlaps(MODEL.relax(executor=client, shards=2, time_limit=0), alone)


def test_a_warm_start_is_declined(client, alone):
    with pytest.warns(UserWarning, match="warm_start was not used"):
        MODEL.relax(executor=client, shards=2, tol=0.1, warm_start=alone)


def test_the_command(client, alone, tmp_path, capsys):
    nx.write_gml(GRAPH, path := tmp_path / "graph.gml")
    command = ["modularity", str(path), "--shards", "2", "--tol", "1e-2", "--json"]
    assert main(command) == 2 and "--scheduler" in capsys.readouterr().err
    assert main([*command, "--scheduler", client.scheduler.address, "--proof", str(tmp_path / "proof.npz")]) == 0
    assert alone.lower <= json.loads(capsys.readouterr().out)["bound"] <= 1.011 * alone.upper
    assert mo.verify(MODEL, tmp_path / "proof.npz", tol=1e-2).status == "optimal"


def test_what_cannot_be_split_is_refused(client, tmp_path):
    with ThreadPoolExecutor(1) as pool, pytest.raises(ValueError, match="Dask"):
        MODEL.relax(executor=pool, shards=2)
    for options in ({"shards": 0}, {"gamma": 1.0}, {"checkpoint": tmp_path / "state"}, {"backend": "highs"}):
        with pytest.raises(ValueError, match="shards"):
            MODEL.relax(**{"executor": client, "shards": 2, **options})
    for model in (mo.Modularity(GRAPH, max_size=9), mo.SparsestCut(GRAPH), mo.MetricNearness(1 - np.eye(30))):
        with pytest.raises(ValueError, match="shards"):
            model.solve(executor=client, shards=2)
    with pytest.raises(ValueError, match="shards"):
        mo.sweep(mo.Modularity, GRAPH, [1, 2], executor=client, shards=2)


def test_a_lost_worker_costs_only_progress(client, alone):
    killed = []

    def kill_once(now):
        if now.iterations > 10 and not killed:
            killed.append(kill_a_worker(client))

    found = MODEL.relax(executor=client, shards=2, tol=1e-3, callback=kill_once)
    assert killed and found.status == "optimal" and overlaps(found, alone)


def test_a_worker_lost_before_the_check_weakens_the_bound(client, alone):
    client.wait_for_workers(2)
    found = MODEL.relax(
        executor=client, shards=2, tol=1e-3, callback=lambda now: now.gap <= 1e-3 and kill_a_worker(client)
    )
    assert found.status != "optimal" and found.gap > 1e-3 and overlaps(found, alone)


def test_without_workers_the_solve_stops(client, alone, monkeypatch):
    monkeypatch.setattr(executors, "_RESTART_SECONDS", 0)
    client.wait_for_workers(2)
    with pytest.warns(RuntimeWarning, match="no workers left"):
        found = MODEL.relax(executor=client, shards=2, callback=lambda now: client.cluster.scale(0) and None)
    assert found.status == "user_limit" and overlaps(found, alone)

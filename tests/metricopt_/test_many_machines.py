"""Sweeps, and work spread over executors. The Dask cluster is real: worker processes on loopback."""

import json
import multiprocessing
import os
import signal
import socket
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import dask
import networkx as nx
import numpy as np
import pytest
from distributed import Client, Future, LocalCluster

import metricopt as mo
from metricopt.cli import main
from reductions.runtime import executors
from reductions.runtime.memory import memory_limit, require_memory
from reductions.runtime.options import Options
from reductions.runtime.run import Run
from tests.dask_clusters import LOOPBACK, worker_processes

GRAPH = nx.florentine_families_graph()
VALUES = [0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0]


class Doomed(mo.Modularity):
    """Kills the first worker that reaches the resolution 0.75, which is in the middle of a chain."""

    def __init__(self, graph, resolution, grave):
        super().__init__(graph, resolution)
        self.grave, self.parent = grave if resolution == 0.75 else None, os.getpid()

    def _relax(self, run):
        if self.grave and not self.grave.exists() and os.getpid() != self.parent:
            self.grave.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return super()._relax(run)


def wait_to_be_stopped(folder, run):
    (folder / "started").touch()
    while not run.should_stop():
        time.sleep(0.01)
    return os.getpid()


def fail(task, run):
    raise ValueError(f"bad task {task}")


def reserve(size, run):
    """The limit, as the threads of a task see it."""
    require_memory(size, "a task", "")
    both = threading.Barrier(2)
    return set(run.pool.map(lambda _: (both.wait(), memory_limit())[1], range(2)))


def double(task, run):
    return 2 * task


def lose_workers(client):
    client.cluster.scale(0)
    while client.nthreads():
        time.sleep(0.01)


def answers(results):
    return [(result.labels.tolist(), result.objective, result.bound, result.status) for result in results]


@pytest.fixture(scope="module")
def local():
    return answers(mo.sweep(mo.Modularity, GRAPH, VALUES, threads=1))


@pytest.fixture(scope="module")
def client(local, tmp_path_factory):
    """It waits for `local`, so that the workers find the kernels compiled."""
    with worker_processes(2, tmp_path_factory.mktemp("dask")) as client:
        yield client


@pytest.fixture
def fragile(tmp_path, monkeypatch):
    """A client of one worker in this process, which is not awaited once it has gone."""
    monkeypatch.setattr(executors, "_RESTART_SECONDS", 0)
    settings = {"temporary-directory": str(tmp_path), "distributed.worker.memory.pause": False}
    with (
        dask.config.set(settings),
        LocalCluster(n_workers=1, processes=False, protocol="tcp://", memory_limit=10**8, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def tasks_run(client):
    return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)


def test_a_sweep_equals_separate_solves(local):
    alone = [mo.Modularity(GRAPH, value).solve() for value in VALUES]
    assert [answer[1] for answer in local] == pytest.approx([result.objective for result in alone])
    assert answers(mo.sweep(mo.Modularity, GRAPH, VALUES, threads=3)) == local


def test_warm_starts_save_work():
    def iterations(**options):
        path = mo.sweep(mo.LambdaCC, GRAPH, [0.2, 0.201, 0.202, 0.203], backend="dykstra", **options)
        return sum(result.relaxation.iterations for result in path[1:])

    assert iterations() < iterations(warm_start=False)


def test_a_sweep_out_of_time_has_an_answer_for_each_value():
    results = mo.sweep(mo.Modularity, nx.karate_club_graph(), VALUES, time_limit=0)
    assert len(results) == len(VALUES) and {len(result.labels) for result in results} == {34}
    assert {result.status for result in results} == {"user_limit"}


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [([], {}, "no values"), ([1], {"callback": print}, "single solve"), ([1], {"toll": 1}, "Did you mean 'tol'")],
)
def test_bad_sweeps(values, options, message):
    with pytest.raises(ValueError, match=message):
        mo.sweep(mo.Modularity, GRAPH, values, **options)


def test_a_thread_pool_gives_the_local_answers(local):
    with ThreadPoolExecutor(2) as pool:
        assert answers(mo.sweep(mo.Modularity, GRAPH, VALUES, executor=pool)) == local


def test_a_broken_process_pool_loses_nothing(local, tmp_path):
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.warns(RuntimeWarning, match="lost its workers"),
    ):
        assert answers(mo.sweep(partial(Doomed, grave=tmp_path / "grave"), GRAPH, VALUES, executor=pool)) == local


def test_dask_gives_the_local_answers(client, local):
    before = tasks_run(client)
    assert answers(mo.sweep(mo.Modularity, GRAPH, VALUES, executor=client)) == local
    assert tasks_run(client) == before + 3


def test_components_and_starts_spread_over_dask(client):
    rings = nx.disjoint_union_all([nx.cycle_graph(n) for n in (5, 6, 7)])
    for model, options in (
        (mo.CorrelationClustering(rings, missing=-1), {"backend": "highs"}),
        (mo.LocalCut(GRAPH, ["Medici"], max_volume=15), {"starts": 3}),
    ):
        expected, before = answers([model.solve(**options)]), tasks_run(client)
        assert answers([model.solve(**options, executor=client)]) == expected
        assert tasks_run(client) >= before + 3


def test_a_stop_reaches_the_workers(client, tmp_path):
    def interrupt():
        while not (tmp_path / "started").exists():
            time.sleep(0.01)
        run.report(0, 0.0, 1.0)

    with Run(Options(executor=client, callback=lambda _: True)) as run, ThreadPoolExecutor(1) as pool:
        pool.submit(interrupt)
        assert run.spread(wait_to_be_stopped, [tmp_path])[0] in client.run(os.getpid).values()


def test_the_error_of_a_task_is_raised(client):
    with Run(Options(executor=client)) as run, pytest.raises(ValueError, match="bad task 7"):
        run.spread(fail, [7])


def test_the_command_uses_a_scheduler(client, local, tmp_path, capsys):
    nx.write_gml(GRAPH, tmp_path / "families.gml")
    before, flags = tasks_run(client), f"--json --resolution 0.25,0.5 --scheduler {client.scheduler.address}"
    assert main(["modularity", str(tmp_path / "families.gml"), *flags.split()]) == 0
    found = json.loads(capsys.readouterr().out)["sweep"]
    assert [list(one["labels"].values()) for one in found] == [answer[0] for answer in local[:2]]
    assert tasks_run(client) > before


def test_a_scheduler_that_does_not_answer(tmp_path, capsys):
    np.save(tmp_path / "graph.npy", 1 - np.eye(3))
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert main(["modularity", str(tmp_path / "graph.npy"), "--scheduler", address]) == 2
    assert f"no Dask scheduler answers at {address}" in capsys.readouterr().err


def test_a_worker_killed_midway_changes_nothing(client, local, tmp_path):
    results = mo.sweep(partial(Doomed, grave=tmp_path / "grave"), GRAPH, VALUES, executor=client)
    assert (tmp_path / "grave").exists() and answers(results) == local


def test_a_scheduler_that_goes_midway_loses_nothing(local, tmp_path):
    def close_once_busy():
        while not cluster.scheduler.tasks:
            time.sleep(0.01)
        cluster.close()

    with (
        dask.config.set({"temporary-directory": str(tmp_path)}),
        LocalCluster(n_workers=0, **LOOPBACK) as cluster,
        Client(cluster.scheduler_address, timeout=2, set_as_default=False) as client,
        ThreadPoolExecutor(1) as pool,
        pytest.warns(RuntimeWarning, match="lost its workers"),
    ):
        pool.submit(close_once_busy)
        assert answers(mo.sweep(mo.Modularity, GRAPH, VALUES, executor=client)) == local


def test_workers_that_go_between_two_stages_are_not_awaited(fragile):
    # The time limit only turns a wait into a failure.
    with Run(Options(executor=fragile, time_limit=60)) as run:
        assert run.spread(double, [1, 2]) == [2, 4]
        lose_workers(fragile)
        with run.part(executor=fragile) as rest, pytest.warns(RuntimeWarning, match="lost its workers"):
            assert rest.spread(double, [3]) == [6]


def test_workers_that_go_during_the_first_search_are_not_awaited(fragile):
    model = mo.LambdaCC(nx.disjoint_union_all([nx.gnp_random_graph(16, 0.35, seed=seed) for seed in (3, 4)]), 0.5)
    options = {"exact": True, "backend": "highs", "time_limit": 60}
    with pytest.warns(RuntimeWarning, match="lost its workers"):
        result = model.solve(**options, executor=fragile, callback=lambda _: lose_workers(fragile))
    assert result.status == "optimal"


def test_a_new_solve_awaits_a_cluster_that_has_scaled_down(fragile, recwarn):
    with Run(Options(executor=fragile)) as run:
        run.spread(double, [1])
    lose_workers(fragile)
    threading.Timer(0.2, fragile.cluster.scale, [1]).start()
    with Run(Options(executor=fragile, time_limit=60)) as run:
        assert run.spread(double, [2]) == [4] and not run.should_stop()
    assert not [warning for warning in recwarn if "lost its workers" in str(warning.message)]


def test_the_last_worker_goes_with_an_answer_not_yet_fetched(fragile, monkeypatch):
    fetch = Future.result

    def fetch_too_late(future):
        lose_workers(fragile)
        return fetch(future, timeout=60)

    monkeypatch.setattr(Future, "result", fetch_too_late)
    with Run(Options(executor=fragile)) as run, pytest.warns(RuntimeWarning, match="lost its workers"):
        assert run.spread(double, [4]) == [8]


def test_a_task_too_large_for_its_worker_is_solved_here(fragile):
    with Run(Options(executor=fragile, threads=4)) as run, pytest.warns(RuntimeWarning, match="memory; 1 of 2"):
        assert run.spread(reserve, [1e6, 2e8]) == [{10**8}, {memory_limit()}]
    assert memory_limit() > 2e8

"""Real Dask clusters on loopback."""

import contextlib

import dask
from distributed import Client, LocalCluster

# With no dashboard, the scheduler still opens an HTTP port: let it be a free one.
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}


@contextlib.contextmanager
def worker_processes(count, folder):
    with (
        dask.config.set({"temporary-directory": str(folder), "distributed.worker.profile.enabled": False}),
        LocalCluster(n_workers=count, threads_per_worker=1, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client

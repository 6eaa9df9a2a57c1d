import os
import signal

import pytest

from reductions.runtime import residents
from reductions.runtime.memory import worker_limit
from reductions.runtime.options import Options
from reductions.runtime.run import Run
from tests.dask_clusters import worker_processes


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="a process cannot be frozen here")
def test_a_resident_knows_its_memory_and_a_frozen_one_is_replaced(tmp_path, monkeypatch):
    class Probe:
        def __init__(self, *_):
            pass

        def facts(self):
            from reductions.runtime.memory import worker_limit

            return os.getpid(), worker_limit.get()

    with worker_processes(2, tmp_path) as client, Run(Options(executor=client)) as run:
        probes = residents.Residents(run, 1, Probe)
        ((frozen, limit),) = probes.call("facts", lambda _: ())
        assert limit < worker_limit.get()
        monkeypatch.setattr(residents, "_SILENT_SECONDS", 3.0)
        os.kill(frozen, signal.SIGSTOP)
        try:
            assert probes.call("facts", lambda _: ()) == [None]
            assert probes.call("facts", lambda _: ())[0][0] != frozen
        finally:
            os.kill(frozen, signal.SIGCONT)

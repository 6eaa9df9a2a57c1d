import os
import signal
from pathlib import Path

import pytest

# Small problems would otherwise be interpreted, and the compiled kernels go untested. Child processes inherit it.
os.environ["METRICOPT_INTERPRET"] = "0"


@pytest.fixture(scope="session", autouse=True)
def ctrl_c():
    """A shell starts background jobs with Ctrl-C ignored, and some tests end only by it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data():
    """The folder of public benchmark files, which is not part of the repository."""
    folder = os.environ.get("METRICOPT_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("METRICOPT_DATA does not name the data folder")
    return Path(folder)

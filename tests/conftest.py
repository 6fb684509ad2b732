import contextlib
import gc
import os
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.processes", "tests.storm")

from agentd.daemon.volatile import memory_folder  # noqa: E402
from agentd.inputs.notes import Notebook  # noqa: E402
from tests.processes import Testbed  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

# `make test-slow` names this folder, and so collects it all the same.
collect_ignore = ["slow"]


_started = []
sys.addaudithook(
    lambda event, _: event in ("subprocess.Popen", "os.fork") and _started.append(event)
)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """Only tests that start no process may run at a low priority, as `make test-long` has them."""
    result = yield
    is_marked = item.get_closest_marker("processes") or item.path.parent.name == "slow"
    assert is_marked or not _started, "it starts a process: mark it with pytest.mark.processes"
    return result


def pytest_collection_finish():
    """Simulations make much garbage, and each collection would walk all that pytest has loaded."""
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_runtest_logstart():
    _started.clear()


@pytest.fixture(scope="session", autouse=True)
def _own_memory():
    """Daemons that tests kill leave files in memory, which would stay there until a boot."""
    with tempfile.TemporaryDirectory(dir=memory_folder()) as folder:
        os.environ["AGENTD_MEMORY"] = f"{folder}/agentd"
        Path(folder).chmod(0o755)
        yield


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def testbed(tmp_path, stack):
    return Testbed(tmp_path, stack)


@pytest.fixture
def notebook():
    """What readers say of their files, where no launch is there to take it."""
    with Notebook().open() as notebook:
        yield notebook


@pytest.fixture
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

import contextlib

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.processes", "tests.storm")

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


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def testbed(tmp_path, stack):
    return Testbed(tmp_path, stack)

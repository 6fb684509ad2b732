import json
import os
import subprocess
import sys
import zipfile

import pytest

from tests.support import REPOSITORY

pytestmark = pytest.mark.processes


@pytest.mark.long
def test_the_wheel_runs_the_bundled_example_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=REPOSITORY, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("agentd_submodular-*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")

    def installed(*args):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        command = [sys.executable, "-m", "agentd", *args]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    assert str(tmp_path / "site" / "agentd" / "bundled" / "launch") in installed("list")
    assert json.loads(installed("run", "sensing", "--json", "--out", "out"))["status"] == "ok"
    assert installed("report", "out") == "out/report.html\n"

"""An agent on Debian's arm64 Python and PyPI's aarch64 wheels, emulated by qemu."""

import subprocess

import pytest

from tests.processes import TOOLS, agentd
from tests.support import REPOSITORY, sim

ROOT = TOOLS / "arm64"
PYTHON = ROOT / "usr/bin/python3.11"
QEMU = [
    *("env", f"PYTHONPATH={REPOSITORY}:{ROOT}/packages", f"PYTHONHOME={ROOT}/usr"),
    *(TOOLS / "qemu/usr/bin/qemu-aarch64-static", "-cpu", "cortex-a72", "-L", ROOT),
]


def test_the_emulated_python_is_arm64():
    machine = subprocess.check_output([*QEMU, PYTHON, "-c", "import os; print(os.uname().machine)"])
    assert machine == b"aarch64\n"


@pytest.mark.parametrize("protocol", ["greedy", "consensus-greedy"])
@pytest.mark.parametrize(
    "workload", [None, {"kind": "sensing", "sensors": 9}], ids=["facility", "sensing"]
)
def test_an_arm_agent_and_native_ones_finish_on_the_same_set(testbed, workload, protocol):
    testbed.write(workload=workload, protocol=protocol, run={"failure_timeout": 5})
    assert agentd("keys", testbed.launch).returncode == 0
    arm = testbed.serve("b", "--once", prefix=QEMU, python=PYTHON)
    arm.expect("start")
    expected = sim("path:3", protocol, workload).result
    for served in (arm, *[testbed.serve(name, "--once") for name in "ac"]):
        status, result = served.finish()
        assert (status, result["selection"]) == (0, expected["selection"])
        assert result["value"] == pytest.approx(expected["value"])

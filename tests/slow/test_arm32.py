"""An agent on Debian 13's 32-bit ARM Python, emulated by qemu, between two native ones."""

import subprocess

import pytest

from agentd.config.loading import load_launch
from tests.processes import TOOLS, agentd
from tests.support import REPOSITORY, simulate_launch

ROOT = TOOLS / "arm32"
PYTHON = ROOT / "usr/bin/python3.13"
# Nothing was installed, so Debian's alternatives do not lead to these.
LIBRARIES = ":".join(f"{ROOT}/usr/lib/arm-linux-gnueabihf/{one}" for one in ("blas", "lapack"))
QEMU = [
    *("env", f"PYTHONPATH={REPOSITORY}:{ROOT}/packages", f"PYTHONHOME={ROOT}/usr"),
    *(TOOLS / "qemu/usr/bin/qemu-arm-static", "-cpu", "cortex-a7", "-L", ROOT),
    *("-E", f"LD_LIBRARY_PATH={LIBRARIES}"),
]
CASES = {
    "facility": ("consensus-greedy", {"kind": "facility"}, 3),
    "sensing": ("greedy", {"kind": "sensing", "sensors": 9}, 3),
    "caching": ("greedy", {"kind": "caching"}, None),
    "coverage": ("cdcg", {"kind": "coverage", "steps": 2}, None),
    "mincut": ("greedicolumn", {"kind": "mincut", "nodes": 6, "hard": True}, None),
}


def test_the_emulated_python_has_32_bits():
    line = "import os, numpy; print(os.uname().machine, numpy.arange(1).dtype)"
    assert subprocess.check_output([*QEMU, PYTHON, "-c", line]) == b"armv7l int32\n"


@pytest.mark.parametrize(("protocol", "workload", "k"), CASES.values(), ids=CASES)
def test_a_32_bit_agent_and_native_ones_finish_on_the_same_set(testbed, protocol, workload, k):
    testbed.write(workload=workload, protocol=protocol, k=k, run={"failure_timeout": 10})
    assert agentd("keys", testbed.launch).returncode == 0
    arm = testbed.serve("b", "--once", prefix=QEMU, python=PYTHON)
    arm.expect("start")
    expected = simulate_launch(load_launch(str(testbed.launch))).result
    for served in (arm, *[testbed.serve(name, "--once") for name in "ac"]):
        status, result = served.finish()
        assert (status, result["selection"]) == (0, expected["selection"])
        assert result["value"] == pytest.approx(expected["value"])

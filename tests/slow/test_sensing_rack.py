"""Sensing from each host's own file, on a rack."""

import json

import pytest

from tests.processes import wait_for
from tests.sensors import field, write_table
from tests.support import sim
from tests.testbed.changing import holdings, on, until_held
from tests.testbed.rack import Rack, needs_root

pytestmark = needs_root


@pytest.fixture
def rack(tmp_path, stack):
    return Rack(tmp_path, stack).start_sshd().preinstall()


def test_a_host_gets_only_its_own_readings_and_publishes_its_estimates(rack):
    values = field(1, 120, 3)
    for name, column in zip("abc", values.T, strict=True):
        write_table(rack.folder / f"{name}.csv", ["celsius"], column[:, None])
    workload = {"kind": "sensing", "readings": "{agent}.csv"}
    rack.write(on("abc"), workload=workload, k=1).agentd("deploy")
    until_held(rack, 1)
    one = workload | {"readings": write_table(rack.folder / "all.csv", "abc", values)}
    expected, result = sim("ring:1", workload=one, k=1).result, rack.json("collect")
    assert (result["selection"], result["value"]) == (expected["selection"], expected["value"])
    for name, machine in rack.machines.items():
        assert [path.name for path in machine.home.rglob("?.csv")] == [f"{name}.csv"]

    rack.write(on("abc"), workload=workload | {"replay": True, "speedup": 600}, k=1)
    rack.agentd("deploy", "--wait")
    details = rack.json("collect")["details"]
    assert details["estimated_share"] > 0.9
    assert details["error"] < 2 * details["random_error"]
    asleep = next(name for name, held in holdings(rack).items() if not held)
    path = wait_for(lambda: next(rack.machines[asleep].home.rglob("*.estimates.json"), None))
    assert set(json.loads(path.read_text())["sensors"]) == {asleep}
    assert path.stat().st_mode & 0o004

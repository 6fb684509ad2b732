"""Replacing a rack's keys, and taking hosts out of one that is stopped."""

import shutil

import pytest

from tests.processes import wait_for
from tests.testbed.changing import on, pids, until_held
from tests.testbed.rack import Rack, needs_root

pytestmark = needs_root

SITES = {"protocol": "trial", "run": {"rate": 1}}


@pytest.fixture
def rack(tmp_path, stack):
    return Rack(tmp_path, stack).start_sshd().preinstall()


def test_keys_are_replaced_only_on_purpose(rack):
    rack.write().agentd("deploy")
    keys, before = rack.folder / "keys", pids(rack)
    (keys / "b.secret").unlink()
    assert "the secret of b is not here" in rack.agentd("keys").stdout
    assert "--rotate b" in rack.agentd("deploy", status=2).stderr
    rack.agentd("keys", "--rotate", "b", "--rotate", "operator")
    assert "keys/b.secret" in rack.agentd("deploy").stderr
    wait_for(lambda: rack.json("collect", status=None)["status"] == "ok")

    before = pids(rack)
    keys.rename(first := rack.folder / "first")
    refusal = rack.agentd("deploy", status=2).stderr
    assert "with keys that are not here" in refusal
    assert "--replace-keys" in refusal
    assert not keys.exists()
    rack.agentd("keys")
    rack.agentd("deploy", status=2)
    old = ["--set", f"run.keys={first}"]
    assert {x: one["pid"] for x, one in rack.json("status", *old)["agents"].items()} == before
    rack.agentd("deploy", "--replace-keys")
    assert None not in pids(rack).values()
    rack.agentd("status", *old, status=1)


def test_a_host_that_was_stopped_needs_no_reserve(rack):
    rack.write(on("abc"), **SITES).agentd("deploy")
    assert "c on 10.74.0.3 may still run" in rack.write(on("ab"), **SITES).agentd("stop").stdout
    rack.write(on("abc"), **SITES).agentd("stop")
    rack.machines["c"].boot.kill()
    shutil.rmtree(rack.folder / ".agentd")
    assert "10.74.0.2  stopped b" in rack.write(on("a"), **SITES).agentd("deploy").stdout
    until_held(rack, 3)

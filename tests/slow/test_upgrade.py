"""Deploying over an earlier deployment: one from an installed package, and those of releases."""

import io
import subprocess
import zipfile

import pytest

from agentd.testbed.wheel import build_wheel
from tests.processes import agentd, wait_for
from tests.testbed.changing import (
    deploy_release,
    holdings,
    on,
    replayed,
    set_cable,
    state_of,
    total,
    until_held,
    watching,
    write_caches,
)
from tests.testbed.rack import WHEELS, Rack, needs_root


@needs_root
def test_other_code_of_the_same_version_and_other_agents_replace_the_old(tmp_path, stack):
    rack = Rack(tmp_path, stack, "a").start_sshd().write({"x": ("a", 7400), "y": ("a", 7401)})
    rack.agentd("deploy", "--wheels", WHEELS)

    zipfile.ZipFile(io.BytesIO(build_wheel())).extractall(installed := tmp_path / "installed")
    (installed / "agentd/novelty.py").touch()
    rack.write({"x": ("a", 7400), "z": ("a", 7401)}, k=1)
    done = agentd(
        "deploy", rack.launch, prefix=rack.laptop.prefix, env=rack.environment, cwd=installed
    )
    assert (done.returncode, done.stdout.split(None, 1)[1]) == (0, "started x, z (detached)\n")

    assert list(rack.machines["a"].home.rglob("site-packages/agentd/novelty.py"))
    names = [word for one in rack.processes("a") for word in one.cmdline() if "--id" in word]
    assert sorted(names) == ["--id=x", "--id=z"]
    assert len(wait_for(lambda: rack.json("collect", status=None)["selection"])) == 1


@needs_root
@pytest.mark.timeout(600)
def test_caches_of_0_1_0_keep_their_files_and_learning_and_their_commands_add_up(tmp_path, stack):
    rack = Rack(tmp_path, stack, "ab").start_sshd()
    write_caches(rack, "ab", on_change=["sh", "-c", "cat >> ~/told"])
    deploy_release(rack, "0.1.0")
    until_held(rack, 4)
    learned = wait_for(lambda: state_of(rack, "a")["learned"])
    assert state_of(rack, "a")["format"] == 1
    with watching(rack) as samples:
        assert "Run `agentd stop " in rack.agentd("deploy", "--wheels", WHEELS, status=2).stderr
        rack.agentd("stop")
        assert "restarts with the program" in rack.agentd("deploy", "--wheels", WHEELS).stderr
        wait_for(lambda: rack.json("collect", status=None)["status"] == "ok")
    assert {len(some) for _, held in samples for some in held.values()} == {2}
    state = state_of(rack, "a")
    assert (state["format"], state["starts"], set(state["learned"]) >= set(learned)) == (3, 2, True)
    for name, machine in rack.machines.items():
        wait_for(lambda x=name, at=machine.home: replayed(at / "told") == set(holdings(rack)[x]))
        script = machine.home / ".local/share/agentd/venv/bin/agentd"
        assert subprocess.run([script, "--version"], capture_output=True).returncode == 0


@needs_root
@pytest.mark.timeout(600)
def test_a_host_of_0_2_0_that_is_unplugged_keeps_its_slots_through_an_upgrade(tmp_path, stack):
    # No slot is to move, so that the host has one when it is unplugged.
    settings = {"protocol": "trial", "k": 3, "run": {"rate": 1e-6}}
    rack = Rack(tmp_path, stack).start_sshd().write(on("abc"), **settings)
    deploy_release(rack, "0.2.0")
    until_held(rack, 3)
    with watching(rack) as samples:
        set_cable(rack, "c", False)
        rack.write(on("ab"), **settings)
        assert "1 slot reserved" in rack.agentd("deploy", "--wheels", WHEELS, status=1).stderr
        wait_for(lambda: [len(holdings(rack)["c"]), total(holdings(rack))] == [1, 3])
        set_cable(rack, "c", True)
        assert "stopped c" in rack.agentd("deploy").stdout
        until_held(rack, 3)
    assert max(total(held) for _, held in samples) == 3

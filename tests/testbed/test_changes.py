"""Changing a rack that runs. All is judged by the holding files and the commands on the hosts."""

import json
import shutil
import urllib.request
from functools import partial

import pytest

from agentd.launcher.netns import inside
from tests.processes import wait_for
from tests.testbed.changing import (
    holdings,
    on,
    pids,
    replayed,
    set_cable,
    state_of,
    total,
    until_held,
    watching,
    write_caches,
    write_script,
)
from tests.testbed.rack import Rack, needs_root, needs_sshd

pytestmark = [pytest.mark.long, pytest.mark.processes, needs_root, needs_sshd]

SITES = {"protocol": "trial", "run": {"rate": 1}}


@pytest.fixture
def rack(tmp_path, stack):
    return Rack(tmp_path, stack).start_sshd().preinstall()


def test_caches_keep_their_files_and_learning_as_hosts_come_and_go_and_capacity_grows(rack):
    write_script(rack.folder / "bin/note.sh")
    write = partial(write_caches, rack, on_change=["sh", "-c", "bin/note.sh ~/told", "bin/note.sh"])
    told = {name: machine.home / "told" for name, machine in rack.machines.items()}
    write("ab")
    rack.agentd("deploy")
    until_held(rack, 4)
    with watching(rack) as samples:
        write("abc")
        rack.agentd("keys")
        before = pids(rack)
        shown = " ".join(rack.agentd("deploy", "--dry-run").stdout.split())
        assert "new agents c new links b - c 10.74.0.1 restarts with" in shown
        assert pids(rack) == before
        assert "new agents" in rack.agentd("deploy").stderr
        until_held(rack, 6)
        wait_for(lambda: state_of(rack, "a")["learned"])

        write("abc", capacity=3)
        assert "workload.capacity: 2 -> 3" in rack.agentd("deploy").stderr
        until_held(rack, 9)
        wait_for(lambda: len(replayed(told["b"])) == 3)

        write("ac", capacity=3)
        assert "10.74.0.2  stopped b" in rack.agentd("deploy").stdout
        assert rack.json("collect", status=None)["warnings"] == []
    assert all(len(held["a"]) >= 2 for _, held in samples)
    assert all(held.get("b") or len(held.get("c", ())) == 3 for _, held in samples)
    counts = [len(held.get("c", ())) for _, held in samples]
    assert counts == sorted(counts)
    assert (state_of(rack, "a")["starts"], bool(state_of(rack, "a")["learned"])) == (4, True)
    assert "up to date" in rack.agentd("deploy", "--dry-run").stdout

    wait_for(lambda: not rack.processes("b"), "b's last process to end")
    assert (replayed(told["b"]), "b" in holdings(rack)) == (set(), False)
    assert not list(rack.machines["b"].home.rglob("*.secret"))
    wait_for(lambda: all(replayed(told[x]) == set(holdings(rack)[x]) for x in "ac"))
    assert not list(rack.folder.rglob("*.aside-*"))


def test_slots_stay_reserved_for_a_host_that_is_unplugged_until_it_is_back_or_gone(rack):
    rack.write(on("abc"), k=3, **SITES).agentd("deploy")
    until_held(rack, 3)
    with watching(rack) as samples:
        set_cable(rack, "c", False)
        said = rack.write(on("ab"), k=4, **SITES).agentd("deploy", status=1).stderr
        assert "10.74.0.3 (c)" in said
        assert "1 slot reserved. Deploy again once it can be reached, or with --gone" in said
        wait_for(lambda: [len(holdings(rack)["c"]), total(holdings(rack))] == [1, 4])
        assert "c on 10.74.0.3 may still run" in rack.json("collect")["warnings"][0]

        # The hosts know of the reserve, whoever deploys next.
        shutil.rmtree(rack.folder / ".agentd")
        before = pids(rack)
        assert "1 slot reserved" in rack.agentd("deploy", status=1).stderr
        assert pids(rack) == before

        set_cable(rack, "c", True)
        assert "stopped c" in rack.agentd("deploy").stdout
        until_held(rack, 4)
        assert set(holdings(rack)) == {"a", "b"}
    assert max(total(held) for _, held in samples) <= 4

    # Now it is only ssh that fails. The others neither wait for it, nor take it into their view.
    rack.laptop.run("ip rule add to 10.74.0.2 ipproto tcp dport 22 prohibit")
    rack.write(on("ab"), k=5, protocol="trial", run={"join_timeout": 1000})
    with watching(rack) as samples:
        assert "2 slots reserved" in rack.agentd("deploy", status=1).stderr
        wait_for(lambda: [len(holdings(rack)[x]) for x in "ab"] == [3, 2])
    assert max(total(held) for _, held in samples) <= 5
    assert "b has missed a deploy" in rack.json("collect", status=3)["warnings"][0]
    assert "with 2 slots reserved" in rack.json("status")["agents"]["a"]["reserve"]
    assert " a  " in rack.agentd("logs").stdout

    rack.machines["b"].boot.kill()
    rack.write(on("a"), k=4, **SITES)
    assert "Did you mean '10.74.0.2'" in rack.agentd("deploy", "--gone=10.74.0.22", status=2).stderr
    rack.agentd("deploy", "--gone", "b")
    wait_for(lambda: len(holdings(rack)["a"]) == 4)
    assert rack.json("collect")["warnings"] == []


def test_nothing_is_switched_while_a_host_cannot_take_the_change_unless_that_is_asked_for(rack):
    write_caches(rack, "ab")
    rack.agentd("deploy")
    before = pids(rack)
    shutil.rmtree(rack.machines["c"].home / ".local")
    (rack.machines["c"].home / ".local/share/agentd/venv").mkdir(parents=True)
    write_caches(rack, "abc")
    assert "No host was switched; --partial" in rack.agentd("deploy", status=1).stderr
    assert pids(rack) == before | {"c": None}
    assert not list(rack.folder.rglob("*.next"))

    # A plug-in that only this machine can load.
    code = "import os, agentd\nassert os.getcwd() != '/'\nclass Mine(agentd.Protocol): ...\n"
    (rack.folder / "mine.py").write_text(code)
    said = rack.write(on("ab"), protocol="mine.py:Mine").agentd("deploy", status=1).stderr
    assert (said.count("its agents would not start"), pids(rack)) == (2, before)

    write_caches(rack, "abc", capacity=3, join_timeout=1000)
    assert rack.agentd("deploy", "--partial", status=1).stdout.count("started") == 2
    until_held(rack, 6)


def test_a_command_is_shipped_a_holding_file_is_open_to_all_and_metrics_have_one_port(rack):
    write_script(rack.folder / "fetch.sh", '#!/bin/sh\necho "$1 $(umask)" > ~/ran\n')
    run = {"on_change": ["./fetch.sh", "--quiet"], "holding_file": "holding/{agent}.json"}
    places = on("ab") | {"z": ("b", 7401)}
    rack.write(places, k=None, run=run | {"metrics": 9400, "metrics_per_host": True})
    for machine in rack.machines.values():
        machine.preinstall(["metrics"])
    rack.agentd("deploy")
    home = rack.machines["b"].home
    wait_for(lambda: (home / "ran").exists() and (home / "ran").read_text() == "--quiet 0022\n")
    root = home / ".local/share/agentd"
    wait_for(lambda: json.loads((root / "config/holding/b.json").read_text())["elements"])

    def is_open(path):
        folders = [one for one in path.parents if one.is_relative_to(root)]
        return path.stat().st_mode & 0o004 and all(one.stat().st_mode & 0o001 for one in folders)

    files = [one for top in ("config", "state") for one in (root / top).rglob("*") if one.is_file()]
    assert sorted(str(one.relative_to(root)) for one in files if is_open(one)) == [
        *("config/holding/b.json", "config/holding/z.json"),
        *("state/b/b.holding.json", "state/z/z.holding.json"),
    ]
    for agent, host, port in [("a", "a", 9400), ("b", "b", 9400), ("z", "b", 9401)]:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        page = inside(
            rack.machines[host].namespace, partial(opener.open, f"http://127.0.0.1:{port}")
        )
        with page:
            assert (b'neighbour="b"' in page.read()) == (agent != "b")

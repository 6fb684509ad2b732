"""What `doctor` and `status` say of links without datagrams, and of detours."""

import re
import select
import socket

import pytest

from agentd.testbed.host.bpf import UDP
from tests.processes import Served, wait_for
from tests.support import write_toml
from tests.testbed.rack import Rack, needs_root, needs_sshd

pytestmark = [pytest.mark.long, pytest.mark.processes, needs_root, needs_sshd]


@pytest.fixture
def rack(tmp_path, stack):
    return Rack(tmp_path, stack).start_sshd().write()


def serve(rack, stack, name, *args):
    served = Served(rack.launch, name, *args, prefix=rack.machines[name].prefix)
    stack.callback(served.close)
    return served


def blocked(report):
    return re.findall(r"UDP: blocked between (\w) and (\w),", report)


def test_doctor_finds_blocked_udp_before_any_agent_runs_and_is_not_misled_by_loss(rack):
    a, b, c = rack.machines.values()
    row = rack.folder / "row.toml"
    row.write_text(row.read_text().replace(f'"{c.ip}:7400"', f'"c.test:7400", ssh = "{c.ip}"'))
    a.drop(1, UDP)
    b.drop(0.4, UDP)
    report = rack.agentd("doctor").stdout
    assert blocked(report) == [("b", "a")]
    assert f"Open UDP port 7400 on {a.ip}" in report
    assert re.findall(r"not blocked on (\d of \d)", report) == ["2 of 2", "1 of 1"]
    wait_for(lambda: not any(map(rack.processes, "abc")), "the ports to be given up")
    assert "UDP" not in rack.agentd("doctor", "--set", "run.transport=tcp").stdout


def test_doctor_sends_no_probe_to_an_agent_even_if_that_does_not_answer(rack, stack):
    b = rack.machines["b"]
    taken = stack.enter_context(b.udp_socket())
    taken.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # As libzmq does.
    taken.bind((b.ip, 7400))
    report = rack.agentd("doctor").stdout
    assert not select.select([taken], [], [], 0)[0]
    assert blocked(report) == []
    assert report.count("not blocked on 1 of 1") == 2


def test_status_and_doctor_show_blocked_udp_and_status_a_detour(rack, stack):
    ring = {
        name: {"address": f"{rack.machines[name].ip}:7400", "neighbours": [other]}
        for name, other in ("ab", "bc", "ca")
    }
    write_toml(rack.folder / "row.toml", {"agents": ring})
    rack.agentd("keys")
    rack.machines["c"].drop(1, UDP)
    daemons = [serve(rack, stack, name) for name in "abc"]

    def status(name):
        return rack.json("status", status=None)["agents"][name]

    wait_for(lambda: status("c").get("udp_blocked") == ["a", "b"], "c to miss datagrams")
    assert sorted(map("".join, blocked(rack.agentd("doctor").stdout))) == ["ac", "bc", "ca", "cb"]
    assert "dropped" not in [entry.get("kind") for one in daemons for entry in one.log]

    rack.agentd("fault add", "loss", "--probability", "1", "--link", "a,b")
    wait_for(lambda: status("a")["links"]["b"]["via"] == ["c"], "a detour")
    table = rack.agentd("status").stdout
    assert re.search(r"-> b +detoured through c, round trip", table)
    assert re.search(r"UDP +blocked with a, b", table)

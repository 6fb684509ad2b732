"""Faults through tc on hosts, measured with packets of the test's own."""

import re
import signal
import socket
import time
from functools import partial

import pytest

from agentd.cli.app import app
from agentd.cluster.host import tc
from agentd.cluster.host.bpf import Flow
from agentd.cluster.host.shell import HostError
from agentd.cluster.local.netns import inside
from agentd.errors import InputError
from tests.cluster.rack import Rack, needs_root, needs_sshd
from tests.processes import wait_for

pytestmark = needs_root


@pytest.fixture
def rack(tmp_path, stack):
    return Rack(tmp_path, stack).write()


@needs_sshd
def test_a_fault_touches_one_direction_of_one_link_and_never_ssh_or_control(rack):
    a, b, c = rack.start_sshd().machines.values()
    row = rack.folder / "row.toml"
    for name, machine in rack.machines.items():  # As on Pis, they go by name.
        by_name = f'"{name}.test:7400", ssh = "{machine.ip}"'
        row.write_text(row.read_text().replace(f'"{machine.ip}:7400"', by_name))
    rack.agentd("fault add", "loss", "--probability", "1", "--link", "a,b", "--one-way")
    assert a.loss_to(b.ip, 7400) == 1
    spared = [(a, b, 22), (a, b, 8400), (a, b, 7401), (c, b, 7400), (b, a, 7400), (a, c, 7400)]
    assert [x.loss_to(y.ip, port) for x, y, port in spared] == [0] * len(spared)
    assert rack.laptop.loss_to(b.ip, 7400) == 0
    assert "clsact" not in a.rules()[1]


@needs_sshd
def test_a_host_ends_a_fault_by_itself_and_keeps_the_users_qdiscs(rack):
    a, b, _ = rack.start_sshd().machines.values()
    b.run("tc qdisc add dev eth0 root handle 5: tbf rate 1gbit burst 1m latency 9ms")
    b.run("tc qdisc add dev eth0 ingress")
    b.run("tc filter add dev eth0 ingress pref 7400 protocol ip u32 match ip protocol 17 0xff")
    before = a.rules(), b.rules()

    lasting = rack.agentd("fault add", "rate", "--kbit", "900", "--link", "a,b").stdout.split()[0]
    with_rate = b.rules()[0]
    rack.agentd("fault add", "partition", "--agent", "a", "--for", "3")
    assert a.loss_to(b.ip, 7400) == 1
    wait_for(lambda: a.loss_to(b.ip, 7400, tries=3) == 0, "the partition to end")
    assert list(rack.json("fault list")["faults"]) == [lasting]
    assert len(b.rules()[0]) == len(with_rate) > len(before[1][0])

    rack.agentd("fault clear", lasting)
    assert (a.rules(), b.rules()) == before
    wait_for(lambda: not rack.processes("b"), "the timer to end")


@needs_sshd
def test_what_one_kernel_lacks_is_refused_with_the_reason_before_any_host_changes(rack):
    a, b, _ = rack.start_sshd().machines.values()
    # On b, tc answers as it does when these modules are missing.
    (tools := b.home / "bin").mkdir()
    (tools / "tc").write_text(
        '#!/bin/sh\ncase "$*" in *htb*|*netem*) exit 2;; esac\nexec /usr/sbin/tc "$@"\n'
    )
    (tools / "tc").chmod(0o755)
    with (rack.folder / "b/sshd_config").open("a") as config:
        config.write(f'ForceCommand PATH={tools}:$PATH sh -c "$SSH_ORIGINAL_COMMAND"\n')
    rack.sshd("b").send_signal(signal.SIGHUP)
    wait_for(lambda: (rack.folder / "b/sshd.log").read_text().count("Server listening") == 2)
    before = a.rules(), b.rules()

    refusal = rack.agentd("fault add", "rate", "--kbit", "64", status=1).stderr
    assert refusal.startswith("error: 10.74.0.2 (b): the kernel lacks sch_htb, which a rate fault")
    assert (a.rules(), b.rules()) == before
    assert rack.json("fault list")["faults"] == {}


def test_a_rule_that_fails_half_way_leaves_no_part_of_itself(rack):
    a, b, _ = rack.machines.values()
    shaper, before = tc.Shaper(tc.kernel_modules()), b.rules()
    good = tc.Lane("eth0", Flow(a.ip, 0, b.ip, 7400), tc.Impairment(loss=0.5, kbit=100))
    bad = tc.Lane("eth0", Flow(a.ip, 0, b.ip, 7401), tc.Impairment(kbit=1e30))
    with pytest.raises(HostError, match="tc failed"):
        inside(b.namespace, partial(shaper.apply, [good, bad]))
    assert b.rules() == before


@pytest.mark.parametrize("ips", [("10.74.1.1", "10.74.1.2"), ("fd74::1", "fd74::2")])
def test_two_losses_on_one_link_add_up(rack, ips):
    a, b, _ = rack.machines.values()
    for machine, ip in zip((a, b), ips, strict=True):
        machine.run(f"ip address add {ip}/{'64 nodad' if ':' in ip else 24} dev eth0")
    wait_for(lambda: a.loss_to(ips[1], 7400) == 0)
    lane = tc.Lane("eth0", Flow(ips[0], 0, ips[1], 7400), tc.Impairment(loss=0.1))
    inside(b.namespace, partial(tc.Shaper(tc.kernel_modules()).apply, [lane, lane]))
    # Four and a half standard deviations each way, and one loss alone is as far again below.
    assert a.loss_to(ips[1], 7400, tries=1000) == pytest.approx(0.19, abs=0.055)
    assert a.loss_to(ips[1], 7401) == 0


def test_a_rate_limit_holds_back_its_link(rack, stack):
    a, b, _ = rack.machines.values()
    lane = tc.Lane("eth0", Flow(a.ip, 0, b.ip, 7400), tc.Impairment(kbit=800))
    inside(b.namespace, partial(tc.Shaper(tc.kernel_modules()).apply, [lane]))
    server = stack.enter_context(inside(b.namespace, partial(socket.create_server, (b.ip, 7400))))
    with inside(a.namespace, partial(socket.create_connection, (b.ip, 7400))) as sender:
        started = time.monotonic()
        sender.sendall(bytes(100_000))
    with server.accept()[0] as receiver:
        assert len(receiver.makefile("rb").read()) == 100_000
    assert time.monotonic() - started > 0.5  # It takes a second, less the last burst.


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("delay", "--ms: it is missing"),
        ("los --probability 0.1", "Did you mean 'loss'?"),
        ("loss --probability 10", "--probability: 10.0 is not allowed"),
        ("loss --probability 0.1 --jitter-ms 3", "--jitter-ms: a loss fault has no such setting"),
        ("rate --kbit 9 --link a,c", "c is not a neighbour of a"),
        ("rate --kbit 9 --link a,b", "tc cannot tell a -> b from c -> b"),
        ("partition --agent b --for 0", "--for: 0 is not allowed"),
    ],
)
def test_a_bad_fault_is_refused_before_any_host_is_asked(rack, words, complaint):
    rack.write({"a": ("a", 7400), "b": ("b", 7400), "c": ("a", 7401)})
    add = partial(app, ["fault", "add", str(rack.launch), *words.split()])
    with pytest.raises(InputError, match=re.escape(complaint)):
        inside(rack.laptop.namespace, add)

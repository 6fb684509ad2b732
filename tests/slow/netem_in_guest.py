"""What real netem does to packets, for each kind of fault and each pair. test_guest.py runs it."""

import statistics
from itertools import combinations, pairwise
from math import sqrt
from pathlib import Path

import pytest

from agentd.config.faults import Loss
from agentd.launcher.netns import inside
from agentd.testbed.faults import impairment_of
from agentd.testbed.host.link_faults import disable_offloads
from agentd.testbed.host.tc import Impairment, Shaper, kernel_modules
from tests.processes import wait_for
from tests.testbed.packets import Probe, sampling_error, shape, share_untouched
from tests.testbed.rack import Machine, new_namespace

pytestmark = pytest.mark.skipif(
    "User Mode Linux" not in Path("/proc/cpuinfo").read_text(),
    reason="this needs the guest's netem",
)

KINDS = {
    "loss": Impairment(loss=0.4),
    "duplicate": Impairment(duplicate=0.5),
    "delay": Impairment(delay_ms=60),
    "jitter": Impairment(delay_ms=50, jitter_ms=40),
    "rate": Impairment(kbit=2000),
}
# The guest's timers and its one processor add about so much to any delay.
SLACK_MS = 2


@pytest.fixture
def link(stack):
    a, b = (Machine(stack.enter_context(new_namespace()), f"10.74.0.{n}") for n in (1, 2))
    a.run(f"ip link add name eth0 type veth peer name eth0 netns {b.namespace}")
    for machine in (a, b):
        machine.run(f"ip link set eth0 up && ip address add {machine.ip}/24 dev eth0")
    wait_for(lambda: Probe(a, b, 5, quiet=0.05).loss == 0)
    return Shaper(kernel_modules()), a, b


@pytest.mark.parametrize(
    "kinds", [*zip(KINDS), *combinations(KINDS, 2), tuple(KINDS)], ids="+".join
)
def test_packets_get_what_was_asked(link, kinds):
    def asked(key):
        return sum(getattr(KINDS[kind], key) for kind in kinds)

    shape(*link, *(KINDS[kind] for kind in kinds))
    probe = Probe(*link[1:], 2000, per_second=400)
    delay, spread = statistics.fmean(probe.delays_ms), statistics.stdev(probe.delays_ms)
    kbit = Probe(*link[1:], 600, size=1000).kbit if asked("kbit") else 0
    print(
        f"\nloss {probe.loss:.3f}, duplicated {probe.duplicate:.3f}, delay {delay:.1f} ms,"
        f" deviation {spread:.1f} ms, overtaken {probe.overtaken:.2f}, {kbit:.0f} kbit/s"
    )
    arrived, deviation = len(probe.copies), asked("jitter_ms") / sqrt(3)
    assert abs(probe.loss - asked("loss")) <= sampling_error(asked("loss"), probe.count)
    assert abs(probe.duplicate - asked("duplicate")) <= sampling_error(asked("duplicate"), arrived)
    assert abs(delay - asked("delay_ms")) <= 4.5 * deviation / sqrt(arrived) + SLACK_MS
    assert spread == pytest.approx(deviation, abs=SLACK_MS)
    assert (probe.overtaken > 0.2) == ("jitter" in kinds)
    assert kbit == pytest.approx(asked("kbit"), rel=0.03)


@pytest.mark.parametrize("loss", [0.4, 1])
def test_duplicating_every_packet_saves_none_from_loss(link, loss):
    shape(*link, Impairment(loss=loss), Impairment(duplicate=1))
    probe = Probe(*link[1:], 2000, per_second=2000)
    assert abs(probe.loss - loss) <= sampling_error(loss, probe.count)
    assert set(probe.copies.values()) <= {2}


@pytest.mark.parametrize("beside", [(), (KINDS["loss"],), (KINDS["delay"],)], ids=str)
def test_bursts_have_their_share_and_their_length_at_the_rate_and_end(link, beside):
    shape(*link, impairment_of(Loss(probability=0.2, burst_seconds=0.01), rate=1000), *beside)
    probe = Probe(*link[1:], 10_000, per_second=1000)
    gaps = [b - a - 1 for a, b in pairwise(sorted(probe.copies)) if b > a + 1]
    print(f"\nloss {probe.loss:.3f}, in bursts of {statistics.fmean(gaps):.1f} packets")
    is_lossier = KINDS["loss"] in beside
    assert probe.loss == pytest.approx(1 - 0.8 * 0.6 if is_lossier else 0.2, abs=0.06)
    assert is_lossier or statistics.fmean(gaps) == pytest.approx(11.25, rel=0.25)
    shape(*link, KINDS["delay"])
    assert Probe(*link[1:], 500, per_second=1000).loss == 0


def test_without_bpf_netem_drops(link):
    link[0].modules.remove("cls_bpf")
    shape(*link, KINDS["loss"])
    assert abs(Probe(*link[1:], 2000, per_second=2000).loss - 0.4) <= sampling_error(0.4, 2000)


@pytest.mark.parametrize("after", [(), *zip(KINDS.values())], ids=["it ends", *KINDS])
def test_packets_in_a_delay_arrive_whatever_changes(link, after):
    long, before = Impairment(delay_ms=2500), link[2].rules()
    shape(*link, long)
    change = [long, *after] if after else []
    probe = Probe(*link[1:], 100, quiet=3, meanwhile=lambda: shape(*link, *change))
    assert (probe.loss, min(probe.delays_ms) >= 2500) == (0, True)
    shape(*link)
    assert link[2].rules() == before


def test_a_long_delay_at_a_high_rate_loses_nothing(link):
    shape(*link, Impairment(delay_ms=600))
    probe = Probe(*link[1:], 4800, per_second=2400, quiet=1)
    first_arrival = probe.arrivals[0][2]
    assert sum(sent < first_arrival for _, sent, _ in probe.arrivals) > 1000
    assert probe.loss == 0


@pytest.mark.parametrize("dropper", ["cls_bpf", "sch_netem"])
def test_long_messages_lose_segments_as_on_a_wire(link, dropper):
    link[0].modules.remove(({"cls_bpf", "sch_netem"} - {dropper}).pop())
    inside(link[1].namespace, lambda: disable_offloads({}))
    shape(*link, Impairment(loss=0.1))
    print(f"\n{(share := share_untouched(*link[1:], 600)):.3f} of the messages pass untouched")
    assert abs(share - 0.9**10) <= sampling_error(0.9**10, 600)  # Each has ten segments.

"""Which faults tc is given, and which are refused. No kernel is touched here."""

import pytest

from agentd.errors import InputError
from agentd.launcher.netns import Namespaces
from agentd.testbed.faults import impairment_of
from agentd.testbed.host import link_faults, operations, tc
from agentd.testbed.host.shell import HostError
from tests.support import document, load


def test_on_one_link_delays_add_up_losses_compound_and_the_lowest_rate_holds():
    parts = [
        tc.Impairment(5, loss=0.5, kbit=90),
        tc.Impairment(7, loss=0.5),
        tc.Impairment(kbit=30),
    ]
    assert tc.Impairment.combined(parts) == tc.Impairment(12, loss=0.75, kbit=30)
    jitters = [tc.Impairment(9, jitter_ms=3), tc.Impairment(9, jitter_ms=4)]
    assert tc.Impairment.combined(jitters) == tc.Impairment(18, jitter_ms=5)


@pytest.mark.parametrize(
    ("effect", "needed"),
    [
        ({"delay_ms": 1}, "sch_netem ifb cls_u32 act_mirred"),
        ({"duplicate": 0.1}, "sch_netem ifb cls_u32 act_mirred"),
        ({"loss": 0.1}, "cls_bpf"),
        ({"kbit": 9}, "sch_htb ifb cls_u32 act_mirred"),
    ],
)
def test_what_each_kind_needs_of_a_kernel_and_that_netem_can_stand_in_for_bpf(effect, needed):
    impairment = tc.Impairment(**effect)
    assert impairment.lacking([]) == {"sch_ingress", *needed.split()}
    assert not impairment.lacking(tc.NETEM | tc.HTB)
    assert impairment._replace(loss=0.1, duplicate=0.1).lacking(tc.NETEM | tc.HTB) == {"cls_bpf"}


def test_loss_beside_duplication_is_refused_before_it_is_due_on_a_kernel_without_bpf(
    tmp_path, monkeypatch
):
    def rule(at, **effect):
        about = {"name": "a", "kind": next(iter(effect)), "at": at, "until": at + 10}
        return about | {"impairment": tc.Impairment(**effect), "arcs": [[[], [], False]]}

    monkeypatch.setattr(link_faults, "FOLDER", tmp_path / "faults")
    monkeypatch.setattr(link_faults, "kernel_modules", lambda: [*tc.NETEM])
    monkeypatch.setattr(link_faults, "_flows", lambda *_: [("10.74.0.1", 0, None, 7400)])
    link_faults.LinkFaults().check([rule(0, loss=0.1), rule(10, duplicate=0.1)])
    with pytest.raises(HostError, match="lacks cls_bpf, which a loss fault beside a duplicate"):
        link_faults.LinkFaults().check([rule(0, loss=0.1), rule(9, duplicate=0.1)])


def test_namespaces_are_for_at_most_1023_agents(stack, monkeypatch):
    monkeypatch.setattr("agentd.launcher.netns.new_namespace", pytest.fail)
    with pytest.raises(InputError, match="at most 1,023 agents"):
        Namespaces(load(document("ring:1024")), stack)


def test_faults_that_another_version_has_set_are_refused_with_the_step(tmp_path, monkeypatch):
    monkeypatch.setattr("agentd.testbed.host.link_faults.FOLDER", tmp_path)
    (tmp_path / "faults.json").write_text(record := '{"format": 1, "rules": {}}')
    with pytest.raises(HostError, match="Run `agentd stop` of that version, or reboot"):
        operations.LinkFaults().listed()
    assert (tmp_path / "faults.json").read_text() == record


def test_bursts_need_netem_and_a_link_without_other_bursts_or_duplicates():
    fault = load(document(fault=[{"kind": "loss", "probability": 0.2, "burst_seconds": 1}])).faults[
        0
    ]
    bursts = impairment_of(fault.fault, rate=10)
    assert bursts.lacking(tc.BPF | tc.HTB) == {"sch_netem"}
    both = tc.ImpairedFlow(None, tc.Impairment.combined([bursts, tc.Impairment(loss=0.1)]))
    (line,) = tc.Shaper([*tc.NETEM])._queue(tc.Placed(both, [], 7400), has_htb=False)
    assert " loss gemodel 2.222222% 8.888889% 100% 10.0000% " in line
    for other in (bursts, tc.Impairment(duplicate=0.1)):
        with pytest.raises(HostError, match="cannot have bursts beside"):
            tc.require_together(("loss", bursts), ("loss", other), modules=tc.NETEM | tc.BPF)

"""Kills and pauses on a host whose supervisor is slow."""

import time

from agentd.testbed.host.process_faults import ProcessFaults
from agentd.testbed.host.services import Supervisor


class Slow(Supervisor):
    now = 100.0

    def signal(self, agent, number):
        return True

    def stop(self, agent):
        self.now += 3


def test_a_fault_is_marked_at_its_signal_and_waits_for_no_other(tmp_path, monkeypatch):
    host = Slow(*[tmp_path] * 4)
    monkeypatch.setattr(time, "monotonic", lambda: host.now)
    monkeypatch.setattr(ProcessFaults, "_start_timer", lambda *_: None)
    rules = [
        {"name": kind, "kind": kind, "agents": agents, "at": 0, "until": 60}
        for kind, agents in (("kill", ["a", "b"]), ("pause", ["c"]))
    ]
    (faults := ProcessFaults(host)).add(rules, "none", host.now)
    assert host.now == 106
    assert {one["agent"]: one["t"] for one in faults.log()} == dict.fromkeys("abc", 100)

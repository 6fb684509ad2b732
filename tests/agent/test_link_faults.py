"""What each kind of link fault does to frames, and what a hop takes without one."""

from types import SimpleNamespace

import pytest

from agentd.agent.config import AgentConfig
from agentd.agent.faults import FaultyHost
from tests.support import document, load, sim


def arrivals(fault, frames=1000, size=100, sender=0, receiver=1):
    """The delay of each copy of these frames, all of which are sent at once."""
    delays, clock = [], SimpleNamespace(now=0.0)

    def call_at(when, callback):
        clock.now = when
        callback()
        clock.now = 0.0

    def send(_, frame):
        delays.extend([clock.now] * (len(frame) == size))

    network = SimpleNamespace(now=lambda: clock.now, call_at=call_at, send=send)
    config = AgentConfig.of(load(document("ring:3", fault=[fault])), sender)
    host = FaultyHost(network, config, 1, network.now)
    host.begin(0, SimpleNamespace(record=lambda *_, **__: None))
    for _ in range(frames):
        host.send(receiver, bytearray(size))
    return delays


@pytest.mark.parametrize(("kind", "expected"), [("loss", 700), ("duplicate", 1300)])
def test_each_frame_is_lost_or_sent_twice_with_the_probability(kind, expected):
    assert len(arrivals({"kind": kind, "probability": 0.3})) == pytest.approx(expected, abs=60)


def test_a_delay_varies_by_its_jitter_either_way_and_by_default_not_at_all():
    assert set(arrivals({"kind": "delay", "ms": 50})) == {0.05}
    delays = arrivals({"kind": "delay", "ms": 50, "jitter_ms": 10})
    assert 0.04 <= min(delays) < 0.041 < 0.059 < max(delays) <= 0.06


def test_frames_queue_for_a_slow_link_and_beyond_2_mib_are_dropped():
    delays = arrivals({"kind": "rate", "kbit": 8192}, frames=3000, size=1024)
    assert len(delays) == pytest.approx(2048, abs=1)
    assert delays == pytest.approx([(n + 1) / 1000 for n in range(len(delays))])


@pytest.mark.parametrize(
    ("keys", "struck"),
    [
        ({}, [(0, 1), (1, 0), (0, 2)]),
        ({"links": [[0, 1]]}, [(0, 1), (1, 0)]),
        ({"links": [[1, 0]], "one_way": True}, [(1, 0)]),
    ],
)
def test_the_directions_that_a_fault_strikes(keys, struck):
    fault, arcs = {"kind": "loss", "probability": 1} | keys, [(0, 1), (1, 0), (0, 2)]
    assert [(a, b) for a, b in arcs if not arrivals(fault, 1, sender=a, receiver=b)] == struck


def test_a_hop_takes_about_a_millisecond():
    short, long = (sim("path:2", {"name": "average", "rounds": n}).result for n in (10, 210))
    assert long["seconds"] - short["seconds"] == pytest.approx(0.2, rel=0.1)


def test_an_offline_run_lasts_until_its_last_fault_has_ended():
    fault = [{"kind": "duplicate", "probability": 0.1, "at": 2, "until": 5}]
    outcome = sim("ring:2", fault=fault)
    assert outcome.result["seconds"] >= 5
    assert {event["t"] for event in outcome.of("heal")} == {5}


def test_of_two_equal_views_the_result_is_that_with_the_first_agent():
    result = sim("path:4", fault=[{"kind": "partition", "agents": [2, 3]}]).result
    assert (result["participants"], result["missing"]) == (["0", "1"], ["2", "3"])


def test_a_link_for_which_too_many_bytes_wait_is_restarted(monkeypatch):
    monkeypatch.setattr("agentd.mesh.reliable.stream.BACKLOG_BYTES", 20_000)
    protocol, slow = {"name": "average", "size": 200_000}, [{"kind": "rate", "kbit": 64}]
    outcome = sim("path:2", protocol, fault=slow, run={"timeout": 0.6})
    assert "it fell too far behind" in [event["reason"] for event in outcome.links_lost()]

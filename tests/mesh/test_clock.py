import numpy as np
import pytest
from scipy import stats

from agentd.mesh.clock import PoissonClock
from agentd.mesh.journal import Journal


class LateHost:
    """Its one timer is always late, as real ones are."""

    def __init__(self):
        self.time, self.events = 0.0, []
        self.now, self.record = lambda: self.time, self.events.append

    def call_at(self, when, callback):
        self.timer = when, callback

    def fire(self, late=0.0):
        when, callback = self.timer
        self.time = max(self.time, when + late)
        callback()
        return self.time


def started(rate):
    host = LateHost()
    PoissonClock(host, rate, np.random.default_rng(1)).start()
    return host


def test_gaps_are_exponential():
    host = started(10)
    gaps = np.diff([host.fire() for _ in range(3000)])
    assert stats.kstest(gaps, "expon", args=(0, 0.1)).pvalue > 0.01


def test_late_timers_do_not_slow_a_fast_clock():
    host = started(1000)
    assert [host.fire(late=0.001) for _ in range(20_000)][-1] == pytest.approx(20, rel=0.02)


def test_no_burst_follows_a_pause():
    host = started(10)
    woken = host.fire(late=60)
    assert [host.fire() for _ in range(100)][-1] > woken + 5


def test_an_effect_is_stamped_after_its_cause_though_the_wall_clocks_are_hours_apart():
    ahead, behind = Journal(LateHost(), "a", 1e9 + 7200), Journal(LateHost(), "b", 1e9)
    cause = ahead.stamp(0.0)
    behind.witness(cause, 0.0)
    assert cause < behind.stamp(0.0) < behind.stamp(1.0) <= cause + 1_000_001


def test_a_repeated_warning_is_counted_always_and_recorded_rarely():
    journal = Journal(host := LateHost(), "a", 0)
    for tenth in range(250):
        host.time = tenth / 10
        journal.warn("dropped", "again")
    assert [event.count for event in host.events] == [1, 101, 201]

import asyncio
from types import SimpleNamespace

import numpy as np
import pytest

from agentd.agent.meter import ShareMeter
from agentd.maths.facility import FacilityLocation
from agentd.mesh.online.board import Board
from agentd.protocols.trial import Trial
from tests import oracles
from tests.support import DATA, needs_data, sim, write_benefits


def caching(seed, seconds, protocol="trial", **workload):
    return sim(
        "ring", protocol, {"kind": "caching"} | workload, None, seed=seed, run={"duration": seconds}
    )


@needs_data
@pytest.mark.parametrize(("k", "cost", "floor"), [(5, 0, 0.972), (None, 1 / 52, 0.88)])
@pytest.mark.long
def test_the_intel_lab_sensors(k, cost, floor):
    readings = str(DATA / "sensors" / "intel_temperature.csv")
    workload = {"kind": "sensing", "readings": readings, "cost": cost}
    assert (
        sim("ring:6", "trial", workload, k, run={"duration": 40}).result["settled_value"] >= floor
    )


@pytest.mark.parametrize("capacity", [1, 4, 8])
def test_caches_settle_near_the_optimum(capacity):
    result = caching(capacity, 30, capacity=capacity).result
    assert 0.97 <= result["settled_value"] / result["baselines"]["hindsight"] <= 1 + 1e-9


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_caches_follow_a_shift_that_no_fixed_set_can(seed):
    outcome, optimum = (
        caching(seed, 40, shift=20),
        caching(seed, 0.01).result["baselines"]["hindsight"],
    )
    assert min(one["value"] for one in outcome.of("reading") if one["t"] > 20) < 0.9 * optimum
    assert outcome.result["value"] >= 0.95 * optimum
    assert outcome.result["baselines"]["hindsight"] < optimum


def test_a_paired_trial_frees_two_caches_that_hold_each_others_file(tmp_path):
    """Either cache alone would leave the user between them without a file."""
    (tmp_path / "reach.csv").write_text("user,cache\nl,a\nm,a\nm,b\nr,b\n")
    (tmp_path / "requests.csv").write_text("user,file,count\nl,x,1\nm,x,5\nm,y,5\nr,y,1\n")
    files = {name: str(tmp_path / f"{name}.csv") for name in ("reach", "requests")}

    def worst(paired):
        protocol = {"name": "trial", "paired": paired}
        return min(caching(n, 5, protocol, capacity=1, **files).result["value"] for n in range(12))

    assert (worst(False), worst(True)) == (10 / 12, 1)


@pytest.mark.parametrize("seconds", np.linspace(0.3, 0.6, 6))
def test_a_trial_under_way_at_the_end_is_undone(tmp_path, seconds):
    matrix = np.random.default_rng(0).integers(0, 99, (30, 30)).tolist()
    workload = write_benefits(tmp_path / "benefit.csv", matrix)
    outcome = sim("path:6", "trial", workload, run={"duration": float(seconds), "rate": 100})
    value = oracles.facility_value(matrix)([int(name[1:]) for name in outcome.result["selection"]])
    assert outcome.result["value"] == value
    assert value in [round(one["value"]) for one in outcome.of("reading")]
    assert outcome.held_at_end() == sorted(outcome.result["selection"])


@pytest.mark.parametrize(
    ("protocol", "k"),
    [
        ("trial", 3),
        ("trial", None),
        ("duo", None),
        ("dco", 3),
        ({"name": "online-exchange", "gain": "f"}, 3),
    ],
)
def test_learners_see_f_of_the_current_selection_and_of_no_other_set(monkeypatch, protocol, k):
    boards, strays, honest = [], [], Board.__init__
    monkeypatch.setattr(
        Board, "__init__", lambda self, *args: boards.append(self) or honest(self, *args)
    )
    for after_the_run in ("baselines", "held_value"):
        monkeypatch.setattr(f"agentd.results.conclusion.{after_the_run}", lambda *args: {})
    value = FacilityLocation.value

    def watched(self, selection):
        if not any(set(selection) in (board.selection, board.settled) for board in boards):
            strays.append(selection)
        return value(self, selection)

    monkeypatch.setattr(FacilityLocation, "value", watched)
    monkeypatch.setattr(FacilityLocation, "gains", lambda *args: strays.append(args))
    assert len(sim("ring:3", protocol, k=k, run={"duration": 2}).of("reading")) > 5
    assert not strays


def test_failures_make_an_element_less_eager_until_the_best_reading_moves():
    """With 4 elements and readings that take 2 ticks, ρ begins at 1/8."""
    memory, draws = {}, []

    class Draw(float):
        def __ge__(self, rho):
            return draws.append(rho)

    async def attempt(*_, keep):
        return False

    readings = SimpleNamespace(best=100.0, delay_ticks=2)
    live = SimpleNamespace(
        memory=lambda _: memory,
        readings=readings,
        size=4,
        rng=SimpleNamespace(random=Draw),
        is_constrained=False,
        holds=lambda _: True,
        attempt=attempt,
    )
    for readings.best in [100.0] * 12 + [100.9, 101.1]:
        asyncio.run(Trial().on_tick(live, 0))
    assert draws == pytest.approx([max(0.7**n, 0.03) / 8 for n in [*range(13), 0]])


def test_an_outage_in_the_first_reading_does_not_slow_the_trials_after_it(monkeypatch):
    measure, stalled = ShareMeter.__call__, []

    async def stalling(meter, selection, t):
        if not stalled:
            stalled.append(t)
            await asyncio.sleep(3)
        return await measure(meter, selection, t)

    monkeypatch.setattr(ShareMeter, "__call__", stalling)
    outcome = sim("ring:3", "trial", {"kind": "caching"}, None, run={"duration": 5})
    assert len(outcome.of("reading")) > 30

"""What happens to links, views and leases under each fault, told in the simulator."""

import numpy as np
import pytest

from tests import oracles
from tests.support import sim, sites, write_benefits

MATRIX = np.random.default_rng(7).integers(0, 50, (32, 32)).tolist()


@pytest.fixture
def workload(tmp_path):
    return write_benefits(tmp_path / "benefit.csv", MATRIX)


def right_answer(agents, of):
    """Clients and sites are dealt out in turn, and those of absent agents are left out."""
    kept = [number for number in range(32) if number % of in agents]
    return sites(oracles.greedy(oracles.facility_value([MATRIX[c] for c in kept]), kept, 3))


def fault(kind, *agents, **rest):
    return {"kind": kind, "agents": list(agents), **rest}


@pytest.mark.parametrize("victim", range(8))
def test_whoever_dies_the_rest_finish_among_themselves(workload, victim):
    result = sim("ring:8", workload=workload, fault=[fault("kill", victim, at=0.004)]).result
    assert (result["status"], result["missing"]) == ("partial", [str(victim)])
    assert result["selection"] == right_answer(set(range(8)) - {victim}, of=8)


def test_a_dead_root_is_replaced(workload):
    root = sim("grid:3x3", workload=workload).of("view")[-1]["root"]
    outcome = sim("grid:3x3", workload=workload, fault=[fault("kill", root)])
    assert outcome.of("view")[-1]["root"] != root
    assert outcome.result["selection"] == right_answer(set(range(9)) - {int(root)}, of=9)


def test_when_a_death_splits_the_network_the_largest_part_gives_the_result(workload):
    outcome = sim("path:8", workload=workload, fault=[fault("kill", 2)])
    assert outcome.result["participants"] == list("34567")
    assert outcome.held_at_end() == sorted(right_answer(range(3, 8), of=8))
    assert outcome.result["agents"]["0"]["selection"] == right_answer([0, 1], of=8)


@pytest.mark.processes
@pytest.mark.parametrize("kind", ["kill", "pause", "partition"])
@pytest.mark.parametrize("until", [0.1, 2.05, 9])
def test_an_agent_that_returns_is_taken_back(workload, kind, until):
    outcome = sim("ring:8", workload=workload, fault=[fault(kind, 3, until=until)])
    assert outcome.result["status"] == "ok"
    assert outcome.held_at_end() == sorted(right_answer(range(8), of=8))


def test_two_equal_halves_both_decide_and_neither_acts(workload):
    later = {"kind": "duplicate", "probability": 0, "at": 10}
    outcome = sim("ring:8", workload=workload, fault=[fault("partition", 0, 1, 2, 3, at=1), later])
    assert outcome.held_at(1) == sorted(right_answer(range(8), of=8))
    assert outcome.held_at(9) == []
    assert outcome.result["selection"] == right_answer(range(4), of=8)
    assert outcome.result["agents"]["7"]["selection"] == right_answer(range(4, 8), of=8)


def test_the_majority_acts_only_once_a_frozen_holders_lease_has_run_out(workload):
    holder = int(right_answer(range(8), of=8)[0][1:]) % 8
    outcome = sim(
        "ring:8", workload=workload, run={"lease": 8}, fault=[fault("pause", holder, at=1)]
    )
    expiry = outcome.of("hold", str(holder))[-1]["expires"]
    newcomers = set(outcome.result["selection"]) - set(right_answer(range(8), of=8))
    taken = min(hold["t"] for hold in outcome.of("hold") if newcomers & set(hold["elements"]))
    assert outcome.of("decide")[-1]["t"] < expiry < taken


def test_a_restarted_holder_holds_nothing_until_it_is_granted_again(workload):
    holder = str(int(right_answer(range(8), of=8)[0][1:]) % 8)
    outcome = sim("ring:8", workload=workload, fault=[fault("kill", holder, at=1, until=1.1)])
    after = [hold["elements"] for hold in outcome.of("hold", holder) if hold["t"] >= 1.1]
    assert after[0] == []
    assert after[-1] != []


def test_without_detours_a_link_that_works_one_way_is_down_and_the_view_goes_round_it(workload):
    deaf = {"kind": "loss", "probability": 1, "links": [[0, 1]], "one_way": True}
    outcome = sim("ring:8", workload=workload, run={"detours": False}, fault=[deaf])
    assert {link["agent"] for link in outcome.links_lost()} == {"0", "1"}
    assert outcome.of("view")[-1]["cut"] == [["0", "1"]]
    assert outcome.result["status"] == "ok"


@pytest.mark.long
@pytest.mark.parametrize(("protocol", "loss"), [("greedy", 0.5), ("consensus-greedy", 0.3)])
def test_a_lossy_link_does_not_flap_and_the_answer_stands(workload, protocol, loss):
    rough = [
        {"kind": "loss", "probability": loss},
        {"kind": "duplicate", "probability": 0.3},
        {"kind": "delay", "ms": 20, "jitter_ms": 15, "until": 60},
    ]
    outcome = sim("grid:4x4", protocol, workload, fault=rough)
    assert outcome.result["status"] == "ok"
    assert outcome.result["selection"] == sim("grid:4x4", protocol, workload).result["selection"]
    assert not outcome.links_lost()


def test_when_the_whole_machine_stalls_nobody_is_accused(workload):
    outcome = sim("ring:8", workload=workload, fault=[fault("pause", *range(8), until=30)])
    assert outcome.result["status"] == "ok"
    assert not outcome.links_lost()


def test_a_starved_agent_accuses_nobody_of_silence(workload):
    outcome = sim("star:8", workload=workload, fault=[fault("pause", 0, at=1, until=6)])
    assert not [one for one in outcome.of("link", "0") if "silent" in one.get("reason", "")]


def test_a_cable_that_was_out_for_a_minute_is_used_within_a_second_of_its_return(workload):
    outcome = sim("path:2", workload=workload, fault=[fault("partition", 0, until=60)])
    assert 60 < outcome.of("link")[-1]["t"] < 61


def test_a_run_that_cannot_finish_says_timeout(workload):
    slow = {"kind": "delay", "ms": 400}
    result = sim("path:8", workload=workload, run={"timeout": 5}, fault=[slow]).result
    assert (result["status"], result["value"]) == ("timeout", None)


def test_with_every_agent_dead_the_run_has_failed(workload):
    result = sim("path:2", workload=workload, fault=[fault("kill", 0, 1)]).result
    assert (result["status"], result["reason"]) == ("failed", "no agent is left")

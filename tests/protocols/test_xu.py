"""rag, beside central greedy and a plain script that plays it in rounds."""

import pytest

from tests import cameras, oracles
from tests.processes import run
from tests.support import recording_of, sim

LOSS = [{"kind": "loss", "probability": 0.3}]


def posed(folder, seed, count, reach=None):
    """Weights are drawn so that no gains tie."""
    places, views, weights = cameras.draw(seed, count, weigh=lambda rng: rng.randint(1, 10**9))
    links = cameras.within(places, reach) if reach else cameras.sharing(places, views)
    launch = (
        cameras.write_topology(folder, links),
        "rag",
        cameras.write_table(folder, views, weights),
    )
    return launch, views, weights, links


def central_greedy(views, weights, limit=1):
    chosen = []
    while options := [
        name
        for name in views
        if name not in chosen
        and sum(other.split("/")[0] == name.split("/")[0] for other in chosen) < limit
    ]:
        chosen.append(max(options, key=lambda n: oracles.detected(views, weights, [*chosen, n])))
    return sorted(chosen)


@pytest.mark.parametrize(("seed", "count"), [(1, 60), (2, 25), (3, 25), (4, 2), (5, 1)])
def test_it_gives_central_greedys_set_for_the_messages_of_a_plain_script(tmp_path, seed, count):
    launch, views, weights, links = posed(tmp_path, seed, count)
    result = sim(*launch, None).result
    _, messages, iterations = oracles.synchronous_rag(views, weights, links)
    assert (result["status"], sorted(result["selection"])) == ("ok", central_greedy(views, weights))
    assert result["value"] == oracles.detected(views, weights, result["selection"])
    assert result["value"] == pytest.approx(result["baselines"]["greedy"], rel=1e-9)
    assert (result["protocol_messages"], result["details"]["iterations"]) == (messages, iterations)


@pytest.mark.parametrize("reach", [None, 1.5])
def test_loss_and_delay_change_neither_the_set_nor_the_count(tmp_path, reach):
    launch, views, weights, links = posed(tmp_path, 6, 25, reach)
    faults = [*LOSS, {"kind": "delay", "ms": 30, "jitter_ms": 30}]
    result = sim(*launch, None, fault=faults).result
    selection, messages, _ = oracles.synchronous_rag(views, weights, links)
    assert (sorted(result["selection"]), result["protocol_messages"]) == (selection, messages)
    assert result["messages"] > 2 * messages


@pytest.mark.processes
@pytest.mark.parametrize("fault", [[], pytest.param(LOSS, marks=pytest.mark.long)])
def test_real_processes_give_the_same(tmp_path, fault):
    launch, views, weights, links = posed(tmp_path, 7, 8, 2.0)
    result = run(tmp_path, *launch, None, fault=fault).result
    selection, messages, _ = oracles.synchronous_rag(views, weights, links)
    assert (sorted(result["selection"]), result["protocol_messages"]) == (selection, messages)
    assert result["protocol_bytes"] == sim(*launch, None).result["protocol_bytes"] > 0


def test_shorter_radios_cost_it_value():
    ranges = [{"radio_range": reach} for reach in (4, 2, 0.01)]
    runs = [sim("overlap", "rag", {"kind": "targets", "cameras": 30} | key, None) for key in ranges]
    far, near, alone = (outcome.result for outcome in runs)
    assert far["value"] > near["value"] > alone["value"]
    assert far["protocol_messages"] > near["protocol_messages"] > alone["protocol_messages"] == 0
    assert alone["status"] == "ok"


def test_with_a_higher_limit_it_is_still_central_greedy(tmp_path):
    (topology, _, workload), views, weights, _ = posed(tmp_path, 8, 12)
    result = sim(topology, "rag", workload | {"limit": 2}, None).result
    assert len(result["selection"]) == 24
    assert result["value"] == oracles.detected(views, weights, central_greedy(views, weights, 2))


@pytest.mark.parametrize("at", [0, 0.01, 0.02])
def test_the_others_go_on_without_a_dead_agent(tmp_path, at):
    launch, *_ = posed(tmp_path, 9, 12)
    result = sim(*launch, None, fault=[{"kind": "kill", "agents": ["c3"], "at": at}]).result
    assert (result["status"], result["missing"]) == ("partial", ["c3"])
    assert len(result["selection"]) == 11


def test_an_agent_that_is_started_again_keeps_the_pick_that_its_neighbours_knew(tmp_path):
    launch, views, weights, links = posed(tmp_path, 9, 12)
    chosen = central_greedy(views, weights)
    alone, *_ = oracles.synchronous_rag(views, weights, {camera: [] for camera in links})
    yielding = [name.split("/")[0] for name in chosen if name not in alone]
    kill = {"kind": "kill", "agents": yielding[:1], "at": 2, "until": 3}
    result = sim(*launch, None, fault=[kill]).result
    assert (result["status"], sorted(result["selection"])) == ("ok", chosen)


def test_the_series_of_what_was_held_end_with_the_last_pick(tmp_path):
    outcome = sim(*posed(tmp_path, 2, 6)[0], None)
    assert outcome.result["held_series"]["mean"][-1] == pytest.approx(outcome.result["value"])
    assert recording_of(*outcome).held_counts["mean"][-1] == 6

"""Problems in which each agent knows only its own choices."""

import json
import re
import statistics
import sys

import numpy as np
import pytest

import agentd
from agentd.agent.config import AgentConfig
from agentd.config.loading import build_launch
from agentd.workloads.local import calls
from agentd.workloads.local import workload as posing
from tests import cameras, oracles
from tests.commands import invoke
from tests.processes import run
from tests.support import document, load, sim, write_toml

LOSS = [{"kind": "loss", "probability": 0.3}]
SECONDS = {"duration": 3}


def kind(choices, value=lambda self, picks: len({t for pick in picks for t in pick}), **more):
    body = {"choices": choices, "value": value, **more}
    return {"kind": type("Mine", (agentd.LocalWorkload,), body)}


def posed(folder, seed, count, reach=None):
    places, views, weights = cameras.draw(seed, count)
    links = cameras.within(places, reach) if reach else cameras.sharing(places, views)
    workload = cameras.write_own_files(folder, views, weights)
    return cameras.write_topology(folder, links), workload, views, weights


def test_the_manual_poses_the_cameras_in_under_15_lines():
    assert len([line for line in cameras.FILES["cameras.py"].splitlines() if line]) < 15


@pytest.mark.parametrize(
    ("count", "seeds"), [(20, [11]), pytest.param(60, range(21, 26), marks=pytest.mark.slow)]
)
def test_local_comes_near_the_optimum_also_under_loss(tmp_path, count, seeds):
    shares = {0: [], 0.3: []}
    for seed in seeds:
        topology, workload, views, weights = posed(tmp_path, seed, count)
        optimum, _ = oracles.best_detection(views, weights)
        for loss, found in shares.items():
            more = {"run": {"duration": 12}, "fault": LOSS if loss else []}
            result = sim(topology, "local", workload, None, **more).result
            assert result["value"] == oracles.detected(views, weights, result["selection"])
            found.append(result["value"] / optimum)
    assert statistics.fmean(shares[0]) >= 0.98
    assert statistics.fmean(shares[0.3]) >= 0.97


def test_an_agent_acts_on_its_first_choice_and_its_last_and_on_no_trial(tmp_path):
    topology, workload, *_ = posed(tmp_path, 1, 12)
    outcome = sim(topology, "local", workload, None, run=SECONDS)
    changes = [len(outcome.of("hold", name)) - 1 for name in outcome.result["agents"]]
    assert min(changes) >= 1
    assert 1 < statistics.fmean(changes) < 2.5
    assert outcome.result["protocol_messages"] > 3 * sum(changes)


def test_a_death_stirs_only_agents_near_it_and_then_all_fall_silent():
    """In a row each wants the cell on its right, which is worth more, unless a neighbour has it."""
    row = kind(lambda self, agent, state: {"own": [agent], "gift": [f"gift{int(agent) // 2}"] * 2})
    row["kind"].value = lambda self, picks: sum(map(len, {tuple(pick) for pick in picks}))
    first = sim("path:8", "local", row, None, run={"duration": 20})
    (dead,) = (name[0] for name in first.result["selection"] if name in ("0/gift", "1/gift"))
    kill = [{"kind": "kill", "agents": [dead], "at": 20}]
    outcome = sim("path:8", "local", row, None, run={"duration": 30}, fault=kill)
    (change,) = (hold for hold in outcome.of("hold") if hold["t"] > 20)
    assert change["elements"] == [f"{1 - int(dead)}/gift"]
    assert change["t"] < 23
    assert outcome.result["protocol_messages"] - first.result["protocol_messages"] <= 2


_opened = []
sys.addaudithook(lambda event, args: event == "open" and _opened and _opened.append(str(args[0])))


@pytest.mark.parametrize("protocol", ["local", "rag", "greedy"])
def test_an_agent_opens_only_its_own_file(tmp_path, protocol):
    _, workload, *_ = posed(tmp_path, 1, 4)
    topology = cameras.write_topology(
        tmp_path, {"c0": ["c1", "c2", "c3"], "c1": [], "c2": [], "c3": []}
    )
    _opened.append("")
    try:
        AgentConfig.of(
            build_launch(document(topology, protocol, workload, None), tmp_path / "x"), 2
        )
        assert [path for path in _opened if path.endswith(".json")] == [f"{tmp_path}/c2.json"]
    finally:
        _opened.clear()


AUDIT = """
import os, sys

def audit(event, args):
    if event == "open" and str(args[0]).endswith(".json") and os.path.basename(args[0])[0] == "c":
        os.write(LOG, f"{os.getpid()} {os.path.basename(args[0])}\\n".encode())

LOG = os.open(os.path.dirname(__file__) + "/opened", os.O_CREAT | os.O_APPEND | os.O_WRONLY)
sys.addaudithook(audit)
"""


@pytest.mark.processes
@pytest.mark.parametrize("protocol", ["local", pytest.param("greedy", marks=pytest.mark.long)])
def test_a_real_process_opens_only_its_own_file_for_as_long_as_it_runs(tmp_path, protocol):
    topology, workload, views, weights = posed(tmp_path, 3, 4)
    (tmp_path / "cameras.py").write_text(cameras.FILES["cameras.py"] + AUDIT)
    timed = {"duration": 1} if protocol == "local" else {}
    result = run(tmp_path, topology, protocol, workload, None, run=timed).result
    opened = [line.split() for line in (tmp_path / "opened").read_text().splitlines()]
    for name, agent in result["agents"].items():
        assert [file for pid, file in opened if int(pid) == agent["pid"]] == [f"{name}.json"]
    assert result["value"] == oracles.detected(views, weights, result["selection"]) > 0


@pytest.mark.parametrize("protocol", ["local", "rag"])
def test_nothing_is_relayed_around_a_link_that_is_cut(protocol):
    """Each is content with its own target, unless it hears of no other taking the prize."""

    def choices(self, agent, state):
        return {"own": [agent]} | ({"prize": ["a", "b"]} if agent in "01" else {})

    cut = [{"kind": "loss", "probability": 1, "links": [[0, 1]]}]
    timed = {"duration": 6} if protocol == "local" else {}
    whole, parted = (
        sim("ring:4", protocol, kind(choices), None, run=timed, fault=fault) for fault in ([], cut)
    )
    assert (whole.result["value"], parted.result["value"]) == (5, 4)
    assert parted.of("detour") == []


def test_only_protocols_that_relay_nothing_take_a_disconnected_topology(tmp_path):
    topology, workload, views, weights = posed(tmp_path, 1, 12, reach=1)
    result = sim(topology, "local", workload, None, run=SECONDS).result
    assert (result["status"], len(result["selection"])) == ("ok", 12)
    assert result["value"] == oracles.detected(views, weights, result["selection"])
    with pytest.raises(agentd.InputError, match="disconnected"):
        sim(topology, "greedy", workload, None)


@pytest.mark.parametrize(
    "protocol",
    [
        "greedy",
        "sga",
        "exchange",
        {"name": "cdcg", "T": 3, "samples": 3},
        "trial",
        "online-exchange",
    ],
)
def test_protocols_with_views_pool_the_choices(tmp_path, protocol):
    _, workload, views, weights = posed(tmp_path, 4, 4)
    topology = cameras.write_topology(
        tmp_path, {"c0": ["c1"], "c1": ["c2"], "c2": ["c3"], "c3": []}
    )
    is_online = protocol in ("trial", "online-exchange")
    outcome = sim(topology, protocol, workload, None, run=SECONDS if is_online else {})
    result, (optimum, _) = outcome.result, oracles.best_detection(views, weights)
    assert (result["status"], outcome.held_at_end()) == ("ok", sorted(result["selection"]))
    assert result["value"] == oracles.detected(views, weights, result["selection"]) >= optimum / 2
    assert is_online or optimum <= result["bound"] + 1e-6
    assert protocol != "greedy" or result["value"] == result["baselines"]["greedy"]


def test_a_view_that_loses_a_member_numbers_the_choices_anew_and_keeps_what_is_held(tmp_path):
    _, workload, views, weights = posed(tmp_path, 4, 4)
    topology = cameras.write_topology(tmp_path, {f"c{n}": [f"c{(n + 1) % 4}"] for n in range(4)})
    outcome = sim(
        topology, "greedy", workload, None, fault=[{"kind": "kill", "agents": ["c0"], "at": 1}]
    )
    result = outcome.result
    assert [name[:2] for name in sorted(result["selection"])] == ["c1", "c2", "c3"]
    assert result["value"] == oracles.detected(views, weights, result["selection"])
    assert all(hold["elements"] for hold in outcome.of("hold") if hold["t"] > 1)


@pytest.mark.parametrize("protocol", ["local", "rag", "greedy"])
def test_an_agents_own_choices_are_weighed_together(protocol):
    def choices(self, agent, state):
        return {} if agent == "1" else {"a": [1, 2, 3], "b": [1, 2, 3], "c": [4]}

    timed = SECONDS if protocol == "local" else {}
    result = sim("path:2", protocol, kind(choices, limit=2), None, run=timed).result
    assert (result["status"], result["value"], len(result["selection"])) == ("ok", 4, 2)
    assert not result["details"].get("gone")


def test_local_takes_no_choice_that_only_does_harm():
    harm = kind(
        lambda *_: {"x": 1}, lambda self, picks: 3 * bool(picks) - sum(picks), monotone=False
    )
    assert sim("complete:3", "local", harm, None, run=SECONDS).result["value"] == 2


def test_descriptions_are_the_same_for_their_owner_its_neighbours_and_the_judge():
    seen = set()

    def value(self, picks):
        seen.update(map(repr, picks))
        return len(picks)

    described = {7: (np.float32(0.5), {"b", "a"}), "v": np.arange(2.0), "m": np.eye(2, dtype=bool)}
    sim("path:2", "local", kind(lambda *_: {0: described}, value), None, run=SECONDS)
    assert seen == {
        "{7: [0.5, ['a', 'b']], 'v': array([0., 1.]), 'm': [[True, False], [False, True]]}"
    }


@pytest.mark.parametrize("protocol", ["local", "rag", "greedy"])
def test_a_value_that_changes_its_picks_does_no_harm(protocol):
    def value(self, picks):
        seen = picks[0] if picks else []
        for pick in picks[1:]:
            seen += pick
        return len(set(seen))

    workload = kind(lambda self, agent, _: {"x": [agent, "both"], "y": ["both"]}, value)
    timed = SECONDS if protocol == "local" else {}
    assert sim("path:2", protocol, workload, None, run=timed).result["value"] == 3


def test_simulated_agents_share_no_attribute_of_a_workload_or_a_protocol():
    class Own(agentd.LocalWorkload):
        asked: list[str] = []  # noqa: RUF012

        def __post_init__(self):
            self.unit = 1

        def choices(self, agent, state):
            self.asked.append(agent)
            return {"x": 1}

        def value(self, picks):
            return self.unit * len(self.asked) * len(picks)

    class Peeks(agentd.PeerProtocol):
        seen: dict[int, int] = {}  # noqa: RUF012

        async def run(self, peer):
            self.seen[peer.me] = self.me = peer.me
            await peer.tick()
            peer.record(seen=len(self.seen), asked=peer.value([1]), strayed=abs(self.me - peer.me))

    details = sim("ring:4", {"name": Peeks}, {"kind": Own}, None).result["details"]
    assert details == {"seen": 1, "asked": 1, "strayed": 0}


def walkers(**more):
    """Each walks a cell a second while it holds "go", which it can up to cell 5."""

    def choices(self, agent, state):
        return {"go" if state["x"] < 5 else "rest": state["x"]}

    def advance(self, agent, state, held, seconds):
        return {"x": min(state["x"] + seconds * held.count("go"), 5)}

    methods = {"start": lambda self, agent: {"x": int(agent)}, "advance": advance} | more
    return kind(choices, lambda self, picks: sum(picks), **methods)


async def hold_all(self, peer):
    while True:
        peer.hold(peer.choices)
        await peer.tick()


HOLD_ALL = {"name": type("HoldAll", (agentd.PeerProtocol,), {"run": hold_all})}


@pytest.mark.parametrize("protocol", ["local", HOLD_ALL])
def test_the_state_advances_and_the_value_is_of_the_descriptions_as_they_were(protocol):
    early, late = (sim("path:2", protocol, walkers(), None, run={"duration": t}) for t in (3, 8))
    assert 6.3 < early.result["value"] <= 7
    assert 3.5 < early.result["held_value"] <= 4
    assert (late.result["selection"], late.result["value"]) == (["0/rest", "1/rest"], 10)
    assert (late.result["status"], late.result["baselines"]) == ("ok", {})


def test_a_restart_goes_on_from_the_last_saved_state():
    kill = [{"kind": "kill", "agents": [0], "at": 3, "until": 4}]
    result = sim("path:1", "local", walkers(), None, run={"duration": 5}, fault=kill).result
    assert 2.5 < result["value"] <= 4


def test_a_workload_gets_the_seed_and_the_agents():
    class Drawn(agentd.LocalWorkload):
        size: int = 1
        seed: int

        def choices(self, agent, state):
            return {"x": self.seed * 10 ** self.agents.index(agent)}

        def value(self, picks):
            return sum(picks)

    assert sim("path:2", "rag", {"kind": Drawn}, None, seed=3).result["value"] == 33
    assert sim("path:2", "rag", {"kind": Drawn, "seed": 4}, None, seed=3).result["value"] == 44


def test_a_workload_can_name_its_agents_and_link_them():
    more = {"default_agents": lambda self: "abc", "overlaps": lambda self: [("a", "c")]}
    workload = kind(lambda *_: {"x": [1]}, **more)
    apart, joined = (sim("overlap", name, workload, None).result for name in ("rag", "greedy"))
    assert apart["topology"]["links"] == [["a", "c"]]
    assert len(joined["topology"]["links"]) == 2
    assert sim("ring", "rag", workload, None).result["participants"] == list("abc")


def test_baselines_that_would_take_minutes_are_left_out_with_a_note(monkeypatch):
    monkeypatch.setattr(posing, "MOST_BASELINE_PICKS", 1)
    result = sim("ring:4", "rag", kind(lambda *_: {"x": [1]}), None).result
    assert (result["baselines"], "no baselines" in result["notes"][0]) == ({}, True)


ONE = {"x": [1]}


@pytest.mark.parametrize(
    ("workload", "rest", "message"),
    [
        (kind(lambda *_: ["x"]), {}, "choices returned \\['x'\\] for 0. Return a dict"),
        (kind(lambda *_: {1: [], "1": []}), {}, "more than one choice of 0 is called 1"),
        (
            kind(lambda *_: {"x": object()}),
            {},
            "description of 0/x cannot be sent: it has a object",
        ),
        (kind(lambda *_: {"x": {(1, 2): 3}}), {}, "a dict has the key \\(1, 2\\)"),
        (kind(lambda *_: {"x": json.loads("[" * 40 + "]" * 40)}), {}, "more than 32 deep"),
        (kind(lambda *_: {"x": "y" * calls.MOST_DESCRIPTION_BYTES}), {}, "at most 100,000"),
        (kind(lambda *_: dict.fromkeys(range(10_001), ())), {}, "limit of 10,000"),
        (kind(lambda *_: ONE, lambda *_: None), {}, "value returned None"),
        (kind(lambda *_: ONE, lambda *_: 1), {}, "f of the empty set is 1"),
        (kind(lambda *_: 1 / 0), {}, r"test_local_workload.py, line \d+: ZeroDivisionError"),
        (kind(lambda *_: ONE, __post_init__=lambda _: 1 / 0), {}, r"line \d+: ZeroDivisionError"),
        (kind(lambda *_: ONE, start=lambda *_: None), {}, "start returned None"),
        (kind(lambda *_: ONE, limit=0), {}, "the limit is 0"),
        (kind(lambda *_: ONE) | {"assign": "order"}, {}, "assign: each agent has its own"),
        (kind(lambda *_: ONE), {"topology": "overlap"}, "write a method overlaps"),
        (
            kind(lambda *_: ONE),
            {"constraint": {"kind": "cardinality", "k": 1}},
            "its own constraint",
        ),
        (kind(lambda *_: ONE), {"constraint": {"required": ["0/x"]}}, "none can be required"),
        (walkers(), {"protocol": {"name": "greedy"}}, "advance keeps changing the choices"),
    ],
)
def test_refusals(workload, rest, message):
    with pytest.raises(agentd.InputError, match=message):
        load(document("path:2", "local", workload, None) | rest)


@pytest.mark.parametrize(
    ("advance", "reason"),
    [(lambda *_: None, "advance returned None"), (lambda *_: 1 / 0, r"workload.py, line \d+\)")],
)
def test_a_mistake_in_advance_fails_the_run(advance, reason):
    result = sim("path:2", "local", walkers(advance=advance), None, run=SECONDS).result
    assert result["status"] == "failed"
    assert re.search(reason, result["reason"])


def test_check_counts_all_choices_and_finds_a_false_claim(tmp_path):
    topology, workload, *_ = posed(tmp_path, 1, 4)
    launch = write_toml(tmp_path / "launch.toml", document(topology, "rag", workload, None))
    assert re.search(r"elements +32\n", invoke("check", launch).stdout)
    squared = cameras.FILES["cameras.py"].replace("in pick})", "in pick}) ** 2")
    (tmp_path / "cameras.py").write_text(squared)
    with pytest.raises(agentd.InputError, match="f is not submodular: adding c"):
        invoke("check", launch)

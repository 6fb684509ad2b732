"""What an agent takes from one view into the next, and what it tells of a decision."""

import numpy as np
import pytest

import agentd
from agentd.launcher.simulator import SimProcess
from tests.support import sim, write_benefits

QUICK = {"failure_timeout": 0.2}


class Idle(agentd.OnlineProtocol):
    async def on_tick(self, live, element):
        """What is held then comes from the views alone."""


@pytest.mark.parametrize("protocol", ["greedy", "trial"])
def test_done_and_decide_name_their_view_and_carry_the_figures(tmp_path, protocol):
    workload, run = write_benefits(tmp_path / "b.csv", [[7, 7]]), {"duration": 1}
    outcome = sim("path:2", protocol, workload, 1, run=run if protocol == "trial" else {})
    decision, (view,) = outcome.of("decide")[-1], {one["view"] for one in outcome.of("view")}
    assert [one["view"] for one in (decision, *outcome.of("done"))] == [view] * 3
    assert (decision["value"], decision["rounds"]) == (7, 3 if protocol == "greedy" else 0)
    if protocol == "trial":
        assert 6.8 < decision["mean_value"] < decision["settled_value"] == pytest.approx(7)
        assert decision["witnessed"] == pytest.approx(2 * 1, abs=0.6)


def test_a_protocol_that_needs_no_workload_has_no_value():
    assert sim("path:2", {"name": "average", "rounds": 1}).result["value"] is None


def test_a_plug_ins_numpy_numbers_and_its_bound_at_the_value_are_taken():
    class First(agentd.Protocol):
        async def run(self, node, problem):
            return agentd.Decision(np.array([1]), bound=await worth(node, problem))

    async def worth(node, problem):
        return problem.share.scale.to_float(await node.total(problem.share.value([1])))

    result = sim("path:2", {"name": First}).result
    assert (result["selection"], result["bound"]) == (["s2"], result["value"])


@pytest.mark.parametrize("seed", range(3))
def test_a_new_view_keeps_what_is_held_before_what_was_and_that_before_any_other(seed):
    pause = [{"kind": "pause", "agents": [0, 1], "at": 0.5, "until": 2}]
    outcome = sim(
        "ring:5", {"name": Idle}, k=5, seed=seed, run=QUICK | {"duration": 3}, fault=pause
    )
    first, apart, last = (set(outcome.held_at(t)) for t in (0.4, 1.9, 2.9))
    stayed = {name for name in first if (int(name[1:]) - 1) % 5 > 1}
    assert len(apart) == 3
    assert len(apart & stayed) == min(len(stayed), 3)
    assert apart < last
    assert len(last & first - stayed) == min(len(first - stayed), 2)


def test_the_first_selection_is_drawn_from_the_seed():
    def first(seed):
        return sim("path:2", {"name": Idle}, seed=seed, run={"duration": 0.1}).result["selection"]

    assert first(1) != first(2) != first(3)


def test_a_restarted_agent_counts_from_the_start_of_the_oldest(monkeypatch):
    """As under `serve`, it is not told when the run began."""
    honest = SimProcess.__init__

    def start(process, *arguments):
        honest(process, *arguments)
        begin = process.agent.begin
        process.agent.begin = lambda epoch: begin(process.now())

    monkeypatch.setattr(SimProcess, "__init__", start)
    # The last to be restarted is the root of some view.
    kills = [{"kind": "kill", "agents": [n], "at": 1 + n, "until": 1.1 + n} for n in (0, 1)]
    result = sim("path:2", {"name": Idle}, run=QUICK | {"duration": 3}, fault=kills).result
    assert result["seconds"] == pytest.approx(3, abs=0.05)


def test_a_replay_spans_all_agents_data_and_ends_on_the_demand_of_its_last_instant(tmp_path):
    (tmp_path / "files.csv").write_text("file\nx\n")
    (tmp_path / "reach.csv").write_text("user,cache\nu,a\nv,b\n")
    (tmp_path / "a.csv").write_text("time,user,file\n100,u,x\n100.1,u,x\n101.5,u,x\n")
    (tmp_path / "b.csv").write_text("time,user,file\n101.2,v,other\n101.4,v,other\n109,v,other\n")
    paths = {"requests": "{agent}.csv", "catalogue": "files.csv", "reach": "reach.csv"}
    workload = {"kind": "caching", "window": 1} | {k: str(tmp_path / x) for k, x in paths.items()}
    outcome = sim("path", {"name": Idle}, workload, None, run={"duration": 1})
    assert outcome.of("reading")[0]["value"] == 1
    assert outcome.result["value"] == pytest.approx(1 / 3)


def test_half_of_the_agents_do_not_keep_an_offline_selection_while_they_decide_again():
    slow = {"kind": "delay", "ms": 30, "at": 0.5, "links": [[0, 1], [2, 3]]}
    faults = [slow, {"kind": "partition", "agents": [0, 1], "at": 0.5}]
    protocol = {"name": "consensus-greedy", "T": 20}
    outcome = sim("ring:4", protocol, run={"failure_timeout": 0.4}, fault=faults)
    assert outcome.result["seconds"] > 2.5
    assert (len(outcome.held_at(0.5)), outcome.held_at(1.5)) == (3, [])

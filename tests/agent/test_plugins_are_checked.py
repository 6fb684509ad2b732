"""Nothing that a plug-in returns is held or published before it is checked."""

import math
import re

import pytest

import agentd
from tests.support import sim


def returning(choose):
    class Plugin(agentd.Protocol):
        async def run(self, node, problem):
            return choose(node)

    return {"name": Plugin}


@pytest.mark.parametrize(
    ("choose", "problem"),
    [
        (
            lambda node: agentd.Decision([0, 1, 2]),
            "s1, s2, s3, which the constraint does not allow",
        ),
        (lambda node: agentd.Decision([1, 1]), "an element twice"),
        (lambda node: agentd.Decision([-1]), "chose -1. Choose from problem.elements"),
        (lambda node: agentd.Decision(["s1"]), "chose 's1'"),
        (lambda node: agentd.Decision([1.0]), "chose 1.0"),
        (lambda node: agentd.Decision([node.me]), "chose differently"),
        (lambda node: [1], "returned [1]. Return an agentd.Decision"),
    ],
)
def test_a_selection_that_is_not_allowed_is_an_error_and_is_never_held(choose, problem):
    outcome = sim("ring:3", returning(choose), k=2)
    assert outcome.result["status"] == "failed"
    assert problem in outcome.result["reason"]
    assert not any(hold["elements"] for hold in outcome.of("hold"))
    assert not any("trace" in error for error in outcome.of("error"))


@pytest.mark.parametrize("workload", [{"kind": "caching", "capacity": 1}, {"kind": "coverage"}])
def test_a_part_that_needs_no_lease_is_not_overfilled_either(workload):
    outcome = sim("ring:3", returning(lambda node: agentd.Decision([0, 1])), workload, None)
    assert "the protocol chose" in outcome.result["reason"]
    assert not any(hold["elements"] for hold in outcome.of("hold"))


def test_the_same_set_in_another_order_is_agreement():
    protocol = returning(lambda node: agentd.Decision(sorted({1, 2}, reverse=node.me == 0)))
    assert not sim("ring:3", protocol).of("error")


@pytest.mark.parametrize("bound", [1.0, math.nan])
def test_a_bound_below_the_value_is_left_out_with_a_warning(bound):
    result = sim("ring:3", returning(lambda node: agentd.Decision([1], bound=bound))).result
    assert (result["status"], result["bound"]) == ("ok", None)
    assert f"the bound {bound:g} is below the value" in result["warnings"][0]


def test_a_swap_across_parts_is_an_error_and_overfills_no_cache():
    class AnyMember(agentd.OnlineProtocol):
        async def on_tick(self, live, element):
            if not live.holds(element):
                await live.swap(element, live.random_member((element + 10) % 30))

    outcome = sim("ring:3", {"name": AnyMember}, {"kind": "caching"}, None, run={"duration": 2})
    assert "Swap with a member of the same part" in outcome.result["reason"]
    assert {len(hold["elements"]) for hold in outcome.of("hold")} == {0, 3}


def test_a_leader_that_takes_more_than_the_slots_is_an_error():
    class Greedy(agentd.OnlineProtocol):
        has_learners = False

        async def run(self, node, live):
            await live.replace(live.selection, range(4))

    result = sim("ring:3", {"name": Greedy}, run={"duration": 2}).result
    assert ("more than the view's slots" in result["reason"], result["violations"]) == (True, [])


@pytest.mark.parametrize("call", ["exchange", "total", "announce"])
@pytest.mark.parametrize("leavers", [{0}, {3}, {0, 3}])
def test_an_agent_that_returns_while_another_waits_is_named(call, leavers):
    class Early(agentd.Protocol):
        async def run(self, node, problem):
            await node.total(0)
            if node.me not in leavers and node.me != node.view.root:
                await getattr(node, call)(0)
            return agentd.Decision([])

    outcome = sim("path:4", {"name": Early})
    (root,) = {view["root"] for view in outcome.of("view")}
    named = re.search(r"agent (\d) returned after 1 round, while", outcome.result["reason"])
    assert named[1] in {root, *map(str, leavers)}
    assert (outcome.result["status"], outcome.result["seconds"] < 7) == ("failed", True)


def test_an_agent_that_is_only_slower_is_no_error():
    class Slow(agentd.Protocol):
        async def run(self, node, problem):
            await node.total(0)
            for _ in range(100 * node.me):
                await node.tick()
            return agentd.Decision([])

    assert sim("path:2", {"name": Slow}).result["status"] == "ok"


@pytest.mark.parametrize("base", ["Protocol", "PeerProtocol", "OnlineProtocol", "LocalProtocol"])
def test_an_error_shows_the_plugins_own_line(tmp_path, base):
    method = "on_tick" if base in ("OnlineProtocol", "LocalProtocol") else "run"
    (tmp_path / "mine.py").write_text(
        "import agentd, statistics\n"
        "def helper():\n"
        "    statistics.mean([])\n"
        f"class Mine(agentd.{base}):\n"
        f"    {'def' if base == 'LocalProtocol' else 'async def'} {method}(self, *given):\n"
        "        helper()\n"
    )
    outcome = sim("ring:3", f"{tmp_path}/mine.py:Mine", {"kind": "caching", "caches": 3}, None)
    assert outcome.result["reason"].endswith(f"one data point ({tmp_path}/mine.py, line 3)")

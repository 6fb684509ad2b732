"""Each rule of `testbed/rosters.py`, and which hosts a deploy takes to be its own."""

import json
import tomllib

import pytest

from agentd.agent.reserve import NO_RESERVE
from agentd.config.loading import build_launch
from agentd.errors import InputError
from agentd.maths.matroids import slots
from agentd.testbed import rosters
from agentd.testbed.census import Census
from agentd.testbed.host.shell import HostError
from agentd.testbed.ledger import Ledger, keep_copy
from agentd.testbed.rosters import HoldingRules, changed, keepable, promised
from agentd.testbed.ssh import SshHost, hosts_of
from tests import storm_changes
from tests.support import document, write_toml

CACHES = {"workload": {"kind": "caching"}, "k": None}


@pytest.fixture
def launch(tmp_path):
    def launch(names, protocol="trial", **settings):
        agents = {
            name: {"address": f"{name}.invalid:7400", "neighbours": [*names[n + 1 : n + 2]]}
            for n, name in enumerate(names)
        }
        write_toml(tmp_path / "net.toml", {"agents": agents})
        return build_launch(document("net.toml", protocol, **settings), tmp_path / "launch.toml")

    return launch


def deploy(earlier, launch, unreachable="", moved=""):
    hosts = {x: f"{x}.invalid" + "2" * (x in moved) for x in launch.topology.names}
    reached = {*hosts.values(), *(host for one in earlier for _, host in one.running)}
    return changed(
        earlier, HoldingRules.of(launch), hosts, reached - {f"{x}.invalid" for x in unreachable}
    )


def splits(size):
    """All ways for so many agents to fall into views."""
    return [[n, *rest] for n in range(1, size + 1) for rest in splits(size - n)] or [[]]


@pytest.mark.parametrize("k", [1, 3, 4, 7])
@pytest.mark.parametrize("lost", ["e", "de", "cde", "bcde"])
def test_the_reserve_is_the_most_that_the_unreachable_can_hold_in_any_views(launch, k, lost):
    reserve = deploy(deploy([], launch("abcde", k=k)), launch("abcde", k=9), lost)[0].reserve
    most = max(sum(slots(k, size, 5) for size in sizes) for sizes in splits(len(lost)))
    assert (reserve.slots, reserve.uncounted) == (most, tuple(lost))


@pytest.mark.parametrize(("lost", "reserved"), [("c", 0), ("bc", 3)])
def test_offline_only_a_majority_can_hold_anything(launch, lost, reserved):
    before = deploy([], launch("abc", "greedy"))
    assert deploy(before, launch("abc", "greedy", k=5), lost)[0].reserve.slots == reserved


def test_an_agent_that_counts_slots_as_the_others_do_needs_no_reserve(launch):
    (roster,) = deploy(deploy([], launch("abc")), launch("abc", seed=2), "c")
    assert (roster.reserve, len(roster.running)) == (NO_RESERVE, 3)


def test_a_board_that_was_replaced_keeps_a_reserve_and_its_successor_counts(launch):
    reserve = deploy(deploy([], launch("abc")), launch("abc"), "c", moved="c")[0].reserve
    assert (reserve.holders, reserve.slots, reserve.uncounted) == (("c on c.invalid",), 1, ())


def test_reserves_add_up_over_changes_and_go_when_their_hosts_are_reached(launch):
    first = deploy(deploy([], launch("abcd", k=4)), launch("abc", k=7), "d")
    second = deploy(first, launch("ab", k=9), "cd")
    assert [one[0].reserve.slots for one in (first, second)] == [1, 1 + 6 // 3]
    assert [one.reserve for one in deploy(second, launch("ab", k=9))] == [NO_RESERVE]


def test_a_cache_does_not_move_and_a_constraint_keeps_its_kind_while_a_holder_is_out_of_reach(
    launch,
):
    before = deploy([], launch("abc", **CACHES))
    assert deploy(before, launch("abcd", **CACHES), "c")[0].reserve == NO_RESERVE
    with pytest.raises(InputError, match=r"may keep c3, which would go .* --gone c\.invalid"):
        deploy(before, launch("ab", **CACHES), "c")
    with pytest.raises(InputError, match="under another constraint"):
        deploy(before, launch("abc"), "c")


def test_a_restarting_agent_keeps_only_the_caches_that_stay_its_own(launch):
    before = deploy([], two := launch("ab", **CACHES))
    three = launch("abc", **CACHES)
    assert keepable(two, before, HoldingRules.of(two), "a") is None
    assert keepable(three, before, HoldingRules.of(three), "a") == [
        f"c1/f{n}" for n in range(1, 11)
    ]


def test_new_agents_wait_for_promises_to_those_that_still_run_and_for_all_if_unsure(launch):
    before = deploy([], launch("abc", run={"lease": 7}))
    assert promised({"a": {"b": 4.0}, "b": {"a": 3.0}}, before) == 0
    assert promised({"a": {"b": 4.0, "c": 2.0}, "b": {"": 3.0}}, before) == 3
    assert promised({"a": {}, "b": None}, before) == 7


@pytest.mark.long
@pytest.mark.parametrize(
    ("target", "name", "value"),
    [(rosters.Roster, "max_leased_slots", 0), (rosters, "promised", lambda *_: 0.0)],
    ids=["no reserve", "no wait"],
)
def test_the_storm_notices_a_rule_that_is_not_kept(monkeypatch, tmp_path, target, name, value):
    def run_all():
        for seed in range(200):
            storm_changes.change(seed, tmp_path)

    monkeypatch.setattr(target, name, value)
    with pytest.raises(AssertionError, match=r"is (elements|settled)"):
        run_all()


class Hosts(dict):
    """What each host answers. One that is not in it cannot be reached."""

    def have(self, names, launch, ledger):
        for name in names:
            self[f"{name}.invalid"] = {
                "identity": name,
                "supervisor": "systemd",
                "has_systemd": True,
                "agents": [name],
                "running": [name],
                "is_stopped": False,
                "launch": launch.document,
                "topology": tomllib.loads(launch.topology.as_toml()),
                "ledger": ledger and json.loads(ledger.as_text()),
            }


@pytest.fixture
def hosts(monkeypatch):
    def call(host, *_, **__):
        if host.destination not in hosts:
            raise HostError("no route")
        return hosts[host.destination]

    monkeypatch.setattr(SshHost, "call", call)
    return (hosts := Hosts())


def ledger_of(launch, after=None):
    return (after or Ledger()).after(deploy([], launch), hosts_of(launch.topology))


def outsiders(launch):
    census = Census.take(launch, hosts_of(launch.topology))
    return [
        [name for host in some for name in host.agents] for some in (census.leaving, census.lost)
    ]


def test_hosts_that_have_left_are_found_unless_they_run_another_launch(launch, hosts):
    hosts.have("abc", old := launch("abcd"), ledger := ledger_of(old))
    assert outsiders(launch("a")) == [["b", "c"], ["d"]]
    hosts.have("b", other := launch("bx"), ledger_of(other, ledger))
    assert outsiders(launch("a")) == [["c"], ["d"]]


def test_a_rack_with_no_ledger_is_refused_until_all_its_hosts_are_known_to_have_stopped(
    launch, hosts
):
    hosts.have("ab", launch("abc"), None)
    for name in "ab":  # The new topology has the first, and not the second.
        with pytest.raises(InputError, match=rf"{name}.invalid: .*no ledger.*`agentd stop"):
            outsiders(launch("a"))
        hosts[f"{name}.invalid"]["running"] = []
    with pytest.raises(InputError, match=r"c.invalid: it may still run.*--gone c.invalid"):
        outsiders(launch("a"))
    census = Census.take(new := launch("a"), hosts_of(new.topology), gone=["c.invalid"])
    assert ([host.agents for host in census.members], census.ledger.rosters) == ([("a",)], [])


def test_a_host_from_another_rack_does_not_bring_that_racks_hosts_along(launch, hosts):
    hosts.have("ab", ours := launch("ab"), ledger_of(ours))
    hosts.have("xy", theirs := launch("xy"), ledger_of(theirs, ledger_of(theirs)))
    joined = launch("abx")
    assert outsiders(joined) == [[], []]
    members = Census.take(joined, hosts_of(joined.topology)).members
    assert [host.agents for host in members] == [("a",), ("b",)]


def test_a_host_with_a_new_address_has_not_left(launch, hosts):
    hosts.have("ab", old := launch("ab"), ledger_of(old))
    hosts["z.invalid"] = hosts.pop("b.invalid")
    assert outsiders(launch("az")) == [[], []]


def test_the_operators_copy_stands_in_for_hosts_that_are_out_of_reach(launch, hosts):
    hosts.have("c", old := launch("abc"), first := ledger_of(old))
    keep_copy(old, ledger_of(launch("abcd"), first))
    assert outsiders(launch("c")) == [[], ["a", "b", "d"]]

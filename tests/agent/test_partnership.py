"""An agent of a local protocol, with a partner that sends what it should not."""

import random

import msgspec
import pytest

from agentd.agent.agent import Agent
from agentd.agent.contacts import VERSIONS, Contacts
from agentd.agent.notes import HoldingPart, Note, Notes, OwnerData, packed, unpacked
from agentd.agent.partnership import Partnership
from agentd.mesh.content import checked
from agentd.protocols.owner import Local
from agentd.testbed.host.switch import _keep_only
from agentd.workloads.locality import Terms
from tests.support import sim, write_demand

NOTE = Note(0, 1, 1, 0, [], None, None, False, False, 0, None, None, True, False)


def note(**changes):
    return packed(Notes(0, (1, False), [msgspec.structs.replace(NOTE, **changes)]))


def data(*rows):
    return packed(OwnerData(0, 1, 7, msgspec.msgpack.encode(rows)))


@pytest.mark.parametrize(
    ("topic", "content"),
    [
        (0, b""),
        (0, b"z not deflated"),
        (0, note(sender=1)),
        (0, note(sender=99)),
        (0, note(receiver=0)),
        (0, note(word=["no word of this protocol", False])),
        (1, packed(OwnerData(0, 1, 7, b"\xc1"))),
        (1, data([[0], False, b"", b""])),
        (1, data([[0, 1], True, b"\xff\xff\xff\xff", bytes(8)])),
        (1, data([[0, 1], True, bytes(4), b"\xff" * 8])),
    ],
)
def test_a_bad_message_is_dropped_with_a_warning(monkeypatch, topic, content):
    post = Partnership._post

    def spoiled(self, agent, number, *message):
        is_spoiled = agent == 1 and bool(number) == bool(topic)
        post(self, agent, number, message[0], content if is_spoiled else message[1], message[2])

    monkeypatch.setattr(Partnership, "_post", spoiled)
    workload = {"kind": "caching", "caches": 2}
    result = sim("path:2", "local", workload, None, run={"duration": 1}).result
    assert result["agents"]["1"]["dropped"] > 0
    assert result["status"] == ("partial" if result["unheard"] else "ok")


def test_through_a_change_a_cache_with_an_open_catalogue_keeps_its_files(tmp_path):
    (path := tmp_path / "holding.json").write_text(
        '{"elements": ["a//x", "b//x"], "expires": null}'
    )
    _keep_only(path, {"a/"})
    assert msgspec.json.decode(path.read_text())["elements"] == ["a//x"]


@pytest.mark.parametrize(("keepable", "kept"), [(["c1/"], "c1/f1"), (["c2/f1", "c1/f2"], "c2/f1")])
def test_at_a_change_an_agent_lets_go_of_the_caches_that_move(
    monkeypatch, tmp_path, keepable, kept
):
    monkeypatch.setattr(Agent, "crash", lambda agent: agent.stop(True, keepable))
    workload = write_demand(tmp_path, [[1], [2]], [[2, 3, 1]] * 2) | {"capacity": 1}
    outcome = sim("path:1", "local", workload, None, run={"duration": 1})
    assert [hold["elements"] for hold in outcome.of("hold")[1:]] == [["c1/f1", "c2/f1"], [kept]]


def test_a_message_that_is_too_long_for_a_frame_is_not_sent_and_the_user_is_told(monkeypatch):
    monkeypatch.setattr("agentd.agent.partnership.LONGEST_BYTES", 10)
    workload = {"kind": "caching", "caches": 2}
    result = sim("path:2", "local", workload, None, run={"duration": 1}).result
    assert result["unheard"] == {"0": ["1"], "1": ["0"]}
    assert any("too long to send" in warning for warning in result["warnings"])


@pytest.mark.parametrize(
    ("links", "status"), [([[0, 1]], "ok"), ([[0, 1], [0, 2]], "partial"), (None, "partial")]
)
def test_caches_that_end_cut_off_from_partners_are_partial(tmp_path, links, status):
    workload = write_demand(tmp_path, [[0, 1, 2]], [[3, 2, 1]]) | {"capacity": 1}
    cut = {"kind": "loss", "probability": 1} | ({"links": links} if links else {})
    run = {"duration": 4, "detours": False}
    result = sim("ring:3", "local", workload, None, run=run, fault=[cut]).result
    assert (result["status"], bool(result["unheard"])) == (status, True)


@pytest.mark.parametrize("seed", range(20))
def test_differences_bring_a_partner_to_the_holding_whatever_is_lost(monkeypatch, seed):
    monkeypatch.setattr("agentd.agent.contacts.NOTE_CHARACTERS", 10)
    monkeypatch.setattr("agentd.agent.contacts.PART_CHARACTERS", 70)
    rng, ends = random.Random(seed), []
    for owner in (0, 1):
        terms = Terms()
        terms.owner, terms.capacity = owner, 99
        terms.partners, terms.size = lambda owner=owner: [1 - owner], lambda _: 1
        ends.append(Contacts(Local(terms, None, VERSIONS), patience=1e9))
    (sender, receiver), versions, names, restarts = ends, {VERSIONS: ()}, 0, []
    sender.local.terms.on_restart = restarts.append
    for tick in range(260):
        if tick < 190 and rng.random() < 0.5:
            flipped = map(str, rng.sample(range(99), rng.choice([1, 2, 12]) if tick else 60))
            sender.local.hold(set(sender.local.held) ^ set(flipped))
            versions[sender.local.version] = sender.local.held
        if tick == 100:  # The receiver starts again.
            receiver = Contacts(Local(receiver.local.terms, None, 2 * VERSIONS), patience=1e9)
        for one, other in ((sender, receiver), (receiver, sender)):
            for sent, _, _ in one.notes(lambda _: True, False, {}):
                names += len(sent.holding or ())
                if tick > 190 or rng.random() > 0.3:
                    other.on_note(sent, tick)
        for _, _, content, _ in sender.holdings_due(True):
            names += len((part := checked(unpacked(content), HoldingPart)).taken)
            if tick > 190 or rng.random() > 0.3:
                receiver.on_part(part)
        if heard := receiver.local.partners.get(0):
            assert heard.holding == versions[heard.version]
    assert receiver.local.partners[0].holding == sender.local.held
    assert restarts == [1]
    assert names < 10 * 200  # Whole holdings would have some 50 in each note.

"""An agent's owners under a local protocol, and the notes to their partners."""

import heapq
import inspect
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import msgspec
from msgspec.structs import replace

from agentd.agent.acting import Acting
from agentd.agent.contacts import VERSIONS, Contacts
from agentd.agent.context import Context
from agentd.agent.notes import (
    UNCHANGED,
    HoldingPart,
    Note,
    Notes,
    OwnerData,
    Unchanged,
    lasting,
    packed,
    unpacked,
)
from agentd.errors import PeerError, ProtocolError
from agentd.events import DecideEvent, PositionEvent
from agentd.mesh.content import checked, encode_content, malformed
from agentd.mesh.host import Alarm
from agentd.mesh.post import FIRST_FREE_TOPIC, LONGEST_BYTES, NEWEST
from agentd.mesh.trickle import Trickle
from agentd.protocols.owner import Local

if TYPE_CHECKING:
    from agentd.agent.peer_role import PeerRole

# At 30% loss, a living partner is silent for so long once in a million times.
PATIENT_TICKS = 20
# An agent with no news sends so many notes in the time after which it would count as gone.
CALM_NOTES = 5
# What an owner said before its last few steps is of no use.
PATIENT_STEPS = 3
# A change is recorded as a decision no more often, and a new value only if it differs by so much.
REPORT_SECONDS, REPORT_CHANGE = 1.0, 0.02
# About so many bytes carry a note.
NOTE_BYTES = 80
# A timer that is set for a time must not find that it has not quite come.
TIMER_SLACK_SECONDS = 1e-7


class Partnership:
    def __init__(self, context: Context, role: "PeerRole", incarnation: int) -> None:
        config, timing = context.config, context.config.identity.timing
        assert config.sites
        self._context = context
        self._role = role
        self._sites = config.sites
        self._step_seconds = step = config.hooks.step_seconds
        # Partners must not take this process's versions for those of an earlier one.
        first_version = (incarnation % 2**20 + 1) * VERSIONS
        self._owners = [Local(terms, context.rng, first_version) for terms in self._sites.terms]
        self.acting = Acting(context, self._owners, role.holdings)

        patience = (
            PATIENT_STEPS * step if step else max(timing.gone, PATIENT_TICKS / config.run.rate)
        )
        self._contacts = {local.me: Contacts(local, patience) for local in self._owners}
        self._trickles = defaultdict[int, Trickle](lambda: Trickle(patience / CALM_NOTES))
        is_mobile, relays = bool(step and config.has_range), config.sites.relays
        role.links.watch(step / 2 if step and is_mobile else timing.beat, is_mobile, relays)
        role.links.spares_empty_frames = bool(step)  # Any robot may be any other's neighbour.
        role.links.on_message = self._on_message
        self._alarm = Alarm(context.host, self._on_alarm)
        self._sent: dict[int, tuple[int, list[Note]]] = {}
        self._received: dict[int, tuple[int, list[Note]]] = {}
        """Each agent has the last whole notes to it and from it, with their number."""
        self._offered_at: dict[int, float] = {}
        self._begun_at = math.inf
        self._patience = patience
        self._failed_at = self._told_at = -math.inf
        self._told: tuple[object, float] = None, 0.0
        self._frozen_at: float | None = None
        """From the end of the run's time, what is held no longer changes."""

    def begin(self) -> None:
        """Steps taken stand, so an agent that was restarted goes on from its last."""
        context = self._context
        if self._step_seconds:
            context.catch_up_with(context.state.step * self._step_seconds)
            context.journal.record(PositionEvent(**context.state.whereabouts()))
        else:
            self._role.links.on_beat = self._on_beat
        self._begun_at = context.host.now()
        self._alarm.ring_at(self._begun_at)

    def cancel(self) -> None:
        self._alarm.cancel()

    def redescribe(self) -> None:
        """The choices have changed."""
        for local in self._owners:
            local.redescribe()

    def take_turns(self, on_tick: Callable[[Local], object]) -> None:
        t, now = self._keep_time(), self._context.host.now()
        config = self._context.config
        for contacts in self._contacts.values():
            contacts.local.ticks_left = ((self._context.duration or math.inf) - t) * config.run.rate
            contacts.local.terms.is_scarce = self._role.links.pacer.is_limited
            contacts.local.terms.advance(t, now)
            contacts.refresh(now)
        self.acting.refresh(now)
        try:
            if self._frozen_at is None:
                self._choose(on_tick, now)
            self._send(is_tick=True)
        except Exception as error:  # The partners must go on hearing what is held here.
            self._failed_at = now
            self._context.record_error(error)
        self._report(now)

    def described(self, decision: DecideEvent) -> DecideEvent:
        """Add this agent's terms of the value and of the bound, and who was heard."""
        share, mass = self._share()
        rounds = zip(*(local.ceilings for local in self._owners), strict=False)
        return replace(
            decision,
            step=None,
            share=share,
            mass=mass,
            unheard=self._unheard(),
            ceilings=list(map(math.fsum, rounds)) if self._owners else None,
            heard=self._agents_of(owner for local in self._owners for owner in local.partners),
        )

    def _on_alarm(self) -> None:
        self._keep_time()
        if self._frozen_at is not None:
            self._context.clock.wake()

    def _keep_time(self) -> float:
        """Make a step or end the run, if that is due. Returns the run's time."""
        context, config = self._context, self._context.config
        t, now, end = context.elapsed(), context.host.now(), context.duration or math.inf
        due = end
        if seconds := self._step_seconds:
            if (reached := min(t + TIMER_SLACK_SECONDS, end)) >= (context.state.step + 1) * seconds:
                self._take_step(max(int(reached / seconds), context.state.step + 1))
            due = min(end, (context.state.step + 1) * seconds)
        if t + TIMER_SLACK_SECONDS < end:
            if due < math.inf:
                self._alarm.ring_by(context.epoch + due)
            return t
        if self._frozen_at is None:
            self._frozen_at = now
        if not self._role.is_done:
            self._alarm.ring_at(now + min(config.identity.timing.beat, 1 / config.run.rate))
        return math.nextafter(end, 0)

    def _take_step(self, step: int) -> None:
        """In any steps that the agent has missed, it has stayed."""
        context, (local,), holdings = self._context, self._owners, self._role.holdings
        made = context.config.hooks.take_step(step, local.settled)
        local.hold(())
        holdings.elements = self.acting.elements(local.me, [made])
        holdings.announce()  # A move is told even if it is the same as the last.
        context.checkpointer.save()
        context.journal.record(PositionEvent(**context.state.whereabouts()))
        self._send(is_tick=True)  # The next moves are chosen from where the others now are.

    def _choose(self, on_tick: Callable[[Local], object], now: float) -> None:
        is_rested = now > self._failed_at + self._context.config.run.failure_timeout
        for local in self._owners if is_rested else ():
            try:
                if inspect.iscoroutine(outcome := on_tick(local)):
                    outcome.close()
                    raise ProtocolError("on_tick of a local protocol cannot wait. Remove `async`")
            except msgspec.ValidationError as error:
                message = f"dropped a partner's word: {malformed(error)}"
                self._context.journal.warn("dropped", message)
                for partner in local.partners.values():
                    partner.word = None
        if not self._step_seconds:
            self.acting.act()

    def _on_beat(self) -> None:
        """Ticks come at random, so a note that is only due goes with the links' regular beat."""
        now = self._context.host.now()
        if any(trickle.is_due(now) for trickle in self._trickles.values()):
            self._send(is_tick=False)

    def _send(self, is_tick: bool) -> None:
        """Send an agent all its notes if any is news, if the way is rough, or if it is time."""
        agents, links, now = self._sites.agents, self._role.links, self._context.host.now()
        me, is_final = self._context.config.identity.me, self._frozen_at is not None

        afforded = self._afforded(is_tick, now) if links.pacer.credit(now) < math.inf else None

        def must_wait(owner: int) -> bool:
            return afforded is not None and agents[owner] not in afforded

        def can_reach(owner: int) -> bool:
            agent = agents[owner]
            is_due = (is_tick or self._trickles[agent].is_due(now)) and not must_wait(owner)
            return is_due and (agent == me or links.can_reach(agent))

        by_agent: defaultdict[int, list[Note]] = defaultdict(list)
        wanted = set[int]()
        for owner, contacts in self._contacts.items():
            words = contacts.take_words(must_wait) if is_tick else {}
            for note, is_news, said in contacts.notes(can_reach, is_final, words):
                by_agent[agent := agents[note.receiver]].append(note)
                if said or not is_tick or self._is_worth_a_note(agent, is_news, now):
                    wanted.add(agent)
                for content in said if agent != me else ():
                    links.count(1, len(encode_content(content)))
            if is_tick:
                self._post_long(owner, contacts, links.pacer.credit(now) > 0)
        for agent in filter(wanted.__contains__, by_agent):
            self._post_notes(agent, by_agent[agent], now)

    def _post_long(self, owner: int, contacts: Contacts, has_room: bool) -> None:
        """Each pair of owners has two topics: an even one for holdings, and an odd one for data."""
        agents = self._sites.agents
        for kind, due in enumerate((contacts.holdings_due(has_room), contacts.data_due(has_room))):
            for receiver, version, content, attempt in list(due):
                topic = FIRST_FREE_TOPIC + 2 * (owner * len(agents) + receiver) + kind
                self._post(agents[receiver], topic, version, content, attempt)

    def _post_notes(self, agent: int, notes: list[Note], now: float) -> None:
        """On a calm way, a few bytes say that the last notes still hold."""
        trickle, (last_number, last) = self._trickles[agent], self._sent.get(agent, (0, None))
        number, _ = stamp = trickle.send(now, self._role.links.pacer.is_limited)
        if notes == last and trickle.is_answering(now) and not trickle.is_missed(now):
            content = packed(Unchanged(last_number, stamp))
        else:
            self._sent[agent] = number, lasting(notes)
            content = packed(Notes(self._context.elapsed(), stamp, notes))
        self._post(agent, NEWEST, number, content, number)

    def _afforded(self, is_tick: bool, now: float) -> set[int]:
        """Choose the agents that may get notes now: those that have waited longest, by urgency."""
        urgencies = defaultdict[int, float](float)
        for contacts in self._contacts.values():
            for owner in contacts.receivers():
                agent, urgency = self._sites.agents[owner], contacts.local.terms.urgency(owner)
                urgencies[agent] = max(urgencies[agent], urgency)
        rng, since = self._context.rng, self._begun_at - 1

        def claim(agent: int) -> float:
            waited = now - max(self._offered_at.get(agent, since), self._trickles[agent].sent_at)
            return urgencies[agent] * waited * (1 + rng.random() / 10)

        notes = math.ceil(self._role.links.pacer.credit(now) / NOTE_BYTES)
        due = (agent for agent in urgencies if is_tick or self._trickles[agent].is_due(now))
        chosen = heapq.nlargest(notes, due, key=claim)
        if not self._step_seconds:  # No partner may come to think that this agent is gone.
            half = self._patience / 2
            chosen += [agent for agent in urgencies if now > self._trickles[agent].sent_at + half]
        self._offered_at |= dict.fromkeys(chosen, now)
        return {*chosen, self._context.config.identity.me}

    def _is_worth_a_note(self, agent: int, is_news: bool, now: float) -> bool:
        """Robots never settle. An agent that does not answer gets only the notes that are due."""
        trickle = self._trickles[agent]
        is_listening = trickle.is_answering(now) or now < self._begun_at + self._patience
        return bool(self._step_seconds or trickle.is_rough(now) or (is_news and is_listening))

    def _post(self, agent: int, topic: int, number: int, content: bytes, attempt: int) -> None:
        if agent == self._context.config.identity.me:
            self._on_message(agent, topic, content)
        elif len(content) <= LONGEST_BYTES:
            self._role.links.send(agent, topic, number, content, attempt)
        else:
            message = f"a message of {len(content):,} bytes is too long to send. Lower the capacity"
            self._context.journal.warn("protocol", message)

    def _on_message(self, source: int, topic: int, content: bytes) -> None:
        try:
            if topic == NEWEST:
                for note in self._notes_in(content, source, now := self._context.host.now()):
                    self._receiver_of(note, source).on_note(note, now)
            elif (topic - FIRST_FREE_TOPIC) % 2:
                data = checked(unpacked(content), OwnerData)
                self._receiver_of(data, source).on_data(data)
            else:
                part = checked(unpacked(content), HoldingPart)
                self._receiver_of(part, source).on_part(part)
        except (ValueError, msgspec.DecodeError) as error:
            raise malformed(error) from None

    def _notes_in(self, content: bytes, source: int, now: float) -> list[Note]:
        trickle = self._trickles[source]
        if content.startswith(UNCHANGED):
            unchanged = checked(unpacked(content), Unchanged)
            trickle.hear(*unchanged.trickle, now)
            number, notes = self._received.get(source, (None, []))
            if number != unchanged.number:
                trickle.miss(now)
            return lasting(notes) if number == unchanged.number else []
        message = checked(unpacked(content), Notes)
        trickle.hear(*message.trickle, now)
        self._received[source] = message.trickle[0], message.notes
        if self._context.begun.is_set():
            self._context.catch_up_with(message.elapsed)
        return message.notes

    def _receiver_of(self, message: Note | OwnerData | HoldingPart, source: int) -> Contacts:
        agents, sender = self._sites.agents, message.sender
        if message.receiver not in self._contacts or agents[sender : sender + 1] != [source]:
            raise PeerError("it names an owner that its agent does not have")
        return self._contacts[message.receiver]

    def _report(self, now: float) -> None:
        if self._frozen_at is not None:
            if self._is_over(now - self._frozen_at):
                self._role.finish()
        elif now >= self._told_at + REPORT_SECONDS:
            share, mass = self._share()
            rounds = [len(local.ceilings) for local in self._owners]
            facts = self._role.holdings.elements, self._unheard(), rounds
            self._told_at, served = now, (share or 0) / (mass or 1)
            is_news = facts != self._told[0] or abs(served - self._told[1]) > REPORT_CHANGE
            if is_news and (decision := self._role.current_decision()):
                self._told = facts, served
                self._context.host.record(decision)

    def _is_over(self, seconds: float) -> bool:
        """Say whether the agent is done, this long after the run's time ran out."""
        config = self._context.config
        if self._step_seconds:
            return not config.hooks.is_driven or seconds >= self._step_seconds
        are_final = all(map(Contacts.are_final, self._contacts.values()))
        return are_final or seconds > config.identity.timing.gone

    def _share(self) -> tuple[float | None, float]:
        """Return what this agent knows to be covered of its terms of f, and their whole."""
        covered = mass = 0.0
        for local in self._owners:
            if not (share := local.terms.share(local.holders)):
                return None, 0
            covered, mass = covered + share[0], mass + share[1]
        return covered, mass

    def _unheard(self) -> list[str]:
        """Name the partners' agents that are unheard. Those that move expect silence."""
        listening = () if self._step_seconds else self._contacts.values()
        return self._agents_of(owner for contacts in listening for owner in contacts.unheard())

    def _agents_of(self, owners: Iterable[int]) -> list[str]:
        agents = {self._sites.agents[owner] for owner in owners}
        return [self._context.config.identity.names[agent] for agent in sorted(agents)]

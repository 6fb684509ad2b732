"""An agent of a local protocol. It has no views, and talks only to its owners' partners."""

import inspect
import math
from collections import defaultdict
from collections.abc import Callable, Iterable

import msgspec

from agentd.agent.context import Context
from agentd.agent.local_holdings import LocalHoldings
from agentd.agent.notes import LONGEST_BYTES, News, Note, Notes, packed, unpacked
from agentd.agent.partners import Partners
from agentd.agent.steps import Steps
from agentd.errors import PeerError, ProtocolError
from agentd.mesh.content import checked
from agentd.mesh.host import Alarm, Event, Host, sleep_until
from agentd.mesh.post import Post, Radio
from agentd.protocols.base import Decision, LocalProtocol
from agentd.protocols.site import Local
from agentd.workloads.motion import Motion

# At 30% loss, a living partner is silent for so long once in a million times.
PATIENT_TICKS = 20
# What a robot said is soon of no use.
PATIENT_STEPS = 3
# A change is recorded as a decision no more often, and a new value only if it differs by so much.
REPORT_SECONDS, REPORT_CHANGE = 1.0, 0.02
# A timer that is set for a time must not find that it has not quite come.
HAIR_SECONDS = 1e-7


class LocalRole:
    def __init__(
        self, context: Context, network: Host, incarnation: int, on_ready: Callable[[], None]
    ) -> None:
        config = context.config
        assert config.sites
        self._context = context
        self._on_ready = on_ready
        self._sites = config.sites
        # Partners must not take this process's versions for those of an earlier one.
        first_version = (incarnation % 2**20 + 1) * 2**32
        owners = [Local(terms, context.rng, first_version) for terms in self._sites.terms]
        for local in owners:
            local.required = tuple(x for owner, x in config.sites.required if owner == local.me)
            local.excluded = {x for owner, x in config.sites.excluded if owner == local.me}
        self.holdings = LocalHoldings(context, self._sites.names, owners)

        timing, motion = config.identity.timing, config.capabilities.get(Motion)
        self._steps = Steps(context, owners[0], self.holdings) if motion else None
        patience = max(timing.gone, PATIENT_TICKS / config.run.rate)
        beat, radio = timing.beat, None
        if motion and self._steps:
            patience = PATIENT_STEPS * self._steps.seconds
            if motion.radio_range is not None:
                radio = Radio(motion.radio_range, lambda: context.state.position or (0, 0))
                beat = self._steps.seconds / 2
        self._owners = {local.me: Partners(local, patience) for local in owners}
        self.links = Post(network, context.journal, config.identity, incarnation, beat, radio)
        self.links.on_message = self._on_message
        self._alarm = Alarm(context.host, self._on_alarm)
        self._sent = 0
        self._failed_at = self._told_at = -math.inf
        self._told: tuple[object, float] = None, 0.0
        self._frozen_at: float | None = None
        self._is_done = False

    def start(self) -> None:
        self.links.start()
        self._context.journal.record("ready", local=True)
        self._on_ready()

    def begin(self) -> None:
        if self._steps:
            self._steps.begin()
        self._context.clock.on_tick = self._on_tick
        self._alarm.ring_at(self._context.host.now())

    def current_decision(self) -> Event | None:
        if self._is_done or not self._context.begun.is_set():
            return None
        return self._decision(*self._share())

    def cancel(self) -> None:
        self._context.clock.on_tick = None
        self._alarm.cancel()
        self.links.stop()

    def leave(self) -> None:
        """Saying what is held is all that is left to do, and partners may still need it."""

    async def drain(self) -> None:
        host = self._context.host
        await sleep_until(host, host.now() + self._context.config.identity.timing.gone)

    def stop(self) -> None:
        if last := self.current_decision():
            self._context.host.record(last)
        self.cancel()

    def _on_alarm(self) -> None:
        self._keep_time()
        if self._frozen_at is not None:
            self._on_tick()

    def _keep_time(self) -> float:
        """Make a step or end the run, if that is due. Returns the run's time."""
        context, config = self._context, self._context.config
        t, now, end = context.elapsed(), context.host.now(), config.duration or math.inf
        if self._steps and self._steps.catch_up(min(t + HAIR_SECONDS, end)):
            self._send()  # The next moves are chosen from where the others now are.
        if t + HAIR_SECONDS < end:
            if (due := min(end, self._steps.next_at() if self._steps else end)) < math.inf:
                self._alarm.ring_by(context.epoch + due)
            return t
        if self._frozen_at is None:
            self._frozen_at = now
        if not self._is_done:
            self._alarm.ring_at(now + min(config.identity.timing.beat, 1 / config.run.rate))
        return math.nextafter(end, 0)

    def _on_tick(self) -> None:
        t, now = self._keep_time(), self._context.host.now()
        for partners in self._owners.values():
            partners.local.terms.advance(t, now)
            partners.refresh(now)
        try:
            if self._frozen_at is None:
                self._choose(now)
            self._send()
        except Exception as error:
            self._failed_at = now
            self._context.record_error(error)
        self._report(now)

    def _choose(self, now: float) -> None:
        config, owners = self._context.config, [one.local for one in self._owners.values()]
        for local in owners if now > self._failed_at + config.run.failure_timeout else ():
            assert isinstance(config.protocol, LocalProtocol)
            on_tick: Callable[[Local], object] = config.protocol.on_tick
            try:
                if inspect.iscoroutine(outcome := on_tick(local)):
                    outcome.close()
                    raise ProtocolError("on_tick of a local protocol cannot wait. Remove `async`")
            except PeerError as error:
                self._context.journal.warn("dropped", f"dropped a partner's word: {error}")
                for partner in local.partners.values():
                    partner.word = None
        for local in owners:
            if local.terms.sizes(()) is not None and not local.fits(local.held):
                local.hold(local.best(dict.fromkeys(local.held, 1)))  # A file has grown.
        if not self._steps:
            self.holdings.hold({local: local.held for local in owners})

    def _send(self) -> None:
        agents, me = self._sites.agents, self._context.config.identity.me

        def can_reach(owner: int) -> bool:
            return agents[owner] == me or self.links.can_reach(agents[owner])

        notes: defaultdict[int, list[Note]] = defaultdict(list)
        for owner, partners in self._owners.items():
            for note in partners.notes(can_reach, self._frozen_at is not None):
                notes[agents[note.receiver]].append(note)
            for receiver, edition, content, attempt in list(partners.news()):
                topic = 1 + owner * len(agents) + receiver
                self._post(agents[receiver], topic, edition, content, attempt)
        self._sent += 1
        for agent, ones in notes.items():
            content = packed(Notes(self._context.elapsed(), ones))
            self._post(agent, 0, self._sent, content, self._sent)

    def _post(self, agent: int, topic: int, number: int, content: bytes, attempt: int) -> None:
        if agent == self._context.config.identity.me:
            self._on_message(agent, topic, content)
        elif len(content) <= LONGEST_BYTES:
            self.links.send(agent, topic, number, content, attempt)
        else:
            message = f"a message of {len(content):,} bytes is too long to send. Lower the capacity"
            self._context.journal.warn("protocol", message)

    def _on_message(self, source: int, topic: int, content: bytes) -> None:
        context, now = self._context, self._context.host.now()
        try:
            if topic:
                news = checked(unpacked(content), News)
                self._receiver_of(news, source).on_news(news)
                return
            message = checked(unpacked(content), Notes)
            for note in message.notes:
                self._receiver_of(note, source).on_note(note, now)
        except (ValueError, msgspec.DecodeError) as error:
            raise PeerError(f"it is malformed ({str(error)[:80]})") from None
        # Daemons start at different times. All count from the start of the oldest.
        if context.begun.is_set():
            context.epoch = min(context.epoch, now - message.elapsed)

    def _receiver_of(self, message: Note | News, source: int) -> Partners:
        agents, sender = self._sites.agents, message.sender
        if message.receiver not in self._owners or agents[sender : sender + 1] != [source]:
            raise PeerError("it names an owner that its agent does not have")
        return self._owners[message.receiver]

    def _report(self, now: float) -> None:
        context, timing = self._context, self._context.config.identity.timing
        if self._frozen_at is not None:
            are_final = self._steps or all(one.are_final() for one in self._owners.values())
            if not self._is_done and (are_final or now > self._frozen_at + timing.gone):
                context.host.record(self._decision(*self._share()))
                context.journal.record("done", view=None)
                self._is_done = True
        elif now >= self._told_at + REPORT_SECONDS:
            share, mass = self._share()
            rounds = [len(partners.local.ceilings) for partners in self._owners.values()]
            facts = self.holdings.elements, self._unheard(), rounds
            self._told_at, served = now, (share or 0) / (mass or 1)
            if facts != self._told[0] or abs(served - self._told[1]) > REPORT_CHANGE:
                self._told = facts, served
                context.host.record(self._decision(share, mass))

    def _share(self) -> tuple[float | None, float]:
        """What is covered of this agent's terms of f, as far as it knows; and their whole."""
        covered = mass = 0.0
        for local in (partners.local for partners in self._owners.values()):
            holders = {number: partner.holding for number, partner in local.partners.items()}
            if not (share := local.terms.share(holders | {local.me: local.held})):
                return None, 0
            covered, mass = covered + share[0], mass + share[1]
        return covered, mass

    def _unheard(self) -> list[str]:
        """Name the partners' agents that are unheard. Robots come and go, so they name none."""
        owners = () if self._steps else self._owners.values()
        return self._names(owner for partners in owners for owner in partners.unheard())

    def _names(self, owners: Iterable[int]) -> list[str]:
        agents = {self._sites.agents[owner] for owner in owners}
        return [self._context.config.identity.names[agent] for agent in sorted(agents)]

    def _decision(self, share: float | None, mass: float) -> Event:
        terms = [partners.local.ceilings for partners in self._owners.values()]
        ceilings = [math.fsum(round_) for round_ in zip(*terms, strict=False)] if terms else None
        more = {"share": share, "mass": mass, "unheard": self._unheard(), "ceilings": ceilings}
        more["heard"] = self._names(x for one in self._owners.values() for x in one.local.partners)
        event = self._context.decision_event(None, Decision([]), None, step=None, **more)
        return event | {"selection": self.holdings.elements}

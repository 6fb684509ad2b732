"""Who can reach whom. Views are found by echo waves, of which the highest survives.

Rules:

1. When one of its links comes or goes, an agent's view is over. After a short calm it starts a
   wave with a higher number and a random lot, unless it can join a higher one.
2. It joins a wave by taking the sender as its parent and exploring all its other links.
3. When each of those has answered, by exploring back or as a child, it echoes its subtree.
4. The root, having heard from everybody, installs the view down the tree.

A wave costs two messages a link. Random lots keep rival waves to O(log n) an agent, and a root
that dies is replaced like any other agent.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from agentd.errors import PeerError
from agentd.mesh.agent_set import AgentSet
from agentd.mesh.codec import Echo, Explore, Install, Wave
from agentd.mesh.host import Alarm, Host
from agentd.mesh.identity import Identity
from agentd.mesh.reliable.links import Links

# Links change in clusters: one death is noticed by several neighbours at about the same time.
CALM_SECONDS = 0.01


@dataclass(frozen=True)
class View:
    wave: Wave
    me: int
    present: AgentSet
    cut: Sequence[tuple[int, int]]
    """These links of the topology join two members and are down. The lower agent comes first."""
    topology: Sequence[Sequence[int]]
    neighbours: Sequence[int]
    parent: int | None
    children: Sequence[int]
    below: Mapping[int, int]
    """This maps each member under this one in the tree to the child on the way there."""
    started: bool
    """This is false while the run still waits for its first agents."""
    echoed_at: float
    """This agent answered the wave at this time. No member had the view before that."""
    uncounted: int = 0
    """This many agents of the topology have other settings, and can be in no view."""
    unable: Sequence[int] = ()
    """These members cannot take a slot, since they could not show that they hold it."""

    @property
    def name(self) -> str:
        return f"{self.wave[0]}.{self.wave[1]:x}"

    @cached_property
    def members(self) -> Sequence[int]:
        return list(self.present)

    @property
    def root(self) -> int:
        return self.wave[1] % len(self.topology)

    @property
    def majority(self) -> int:
        """Return the fewest agents that are more than half of all who count."""
        return (len(self.topology) - self.uncounted) // 2 + 1

    @property
    def is_majority(self) -> bool:
        return len(self.present) >= self.majority

    @cached_property
    def branches(self) -> Sequence[int]:
        """List this agent's neighbours in the tree."""
        return self.children if self.parent is None else [*self.children, self.parent]

    @cached_property
    def graph(self) -> dict[int, list[int]]:
        """Map each member to its neighbours within the view."""
        members, cut = set(self.members), set(self.cut)
        return {
            a: [b for b in self.topology[a] if b in members and (min(a, b), max(a, b)) not in cut]
            for a in self.members
        }


class ViewObserver(Protocol):
    def on_view(self, view: View) -> None: ...
    def on_view_over(self) -> None: ...


class Views:
    def __init__(
        self,
        host: Host,
        links: Links,
        observer: ViewObserver,
        identity: Identity,
        draw: Callable[[], int],
        number: int,
    ) -> None:
        self._host = host
        self._links = links
        self._observer = observer
        self._identity = identity
        self._me = identity.me
        self._topology = identity.topology
        self._draw = draw
        self._calm = Alarm(host, self._advance)
        self._up: set[int] = set()
        self._offers: dict[int, Wave] = {}
        self._echoes: dict[int, Echo] = {}
        self._parent: int | None = None
        self._echoed_at: float | None = None
        self._is_stale = False
        self._started = False
        self.wave: Wave = (number, 0)
        self.is_able = True
        """This says whether the agent can take a slot. The next view tells the other members."""

    def stop(self) -> None:
        self._calm.cancel()

    def renew(self) -> None:
        """End this view, and look for the next."""
        self._is_stale = True
        self._observer.on_view_over()
        # While agents are still starting, a wave for each link that appears would be wasted.
        down = set(self._identity.neighbours) - self._up
        expecting = not self._started and any(other in self._identity.awaited for other in down)
        calm = self._links.timing.silence if expecting else CALM_SECONDS
        self._calm.ring_at(self._host.now() + calm)

    def start_without_missing(self) -> None:
        if not self._started:
            self._started = True
            self.renew()

    def on_link(self, neighbour: int, is_up: bool) -> None:
        self._offers.pop(neighbour, None)
        if is_up:
            self._up.add(neighbour)
        else:
            self._up.discard(neighbour)
        self.renew()

    def on_message(self, neighbour: int, message: Explore | Echo) -> None:
        if isinstance(message, Explore):
            self._offers[neighbour] = message.wave
            if message.started and not self._started:
                self._started = True
                if self._is_stale:
                    self.renew()
        elif message.wave != self.wave or self._is_stale:
            return
        elif not message.members or max(message.members + message.unable) >= len(self._topology):
            raise PeerError("it lists agents that the topology does not have")
        elif not isinstance(message, Install):
            self._echoes[neighbour] = message
        elif neighbour == self._parent and self._echoed_at is not None:
            self._install(message, self._echoed_at)
        if not self._calm.is_set:
            self._advance()

    def _advance(self) -> None:
        best = max(self._offers.values(), default=self.wave)
        if best > self.wave:
            self._join(best, next(sender for sender, wave in self._offers.items() if wave == best))
        elif self._is_stale:
            lot = self._draw() % 2**24 * len(self._topology) + self._me
            self._join((self.wave[0] + 1, lot), None)

        echoes, offers = self._echoes, self._offers
        answered = (other in echoes or offers.get(other) == self.wave for other in self._up)
        if self._echoed_at is None and all(answered):
            self._echo()

    def _join(self, wave: Wave, parent: int | None) -> None:
        self._observer.on_view_over()
        self.wave, self._parent = wave, parent
        self._echoes, self._echoed_at, self._is_stale = {}, None, False
        self._links.send(sorted(self._up - {parent}), Explore(wave, self._started))

    def _echo(self) -> None:
        self._echoed_at = self._host.now()
        started, members, unable = self._started, [self._me], [] if self.is_able else [self._me]
        down = set(self._topology[self._me]) - self._up
        cut = [(self._me, other) for other in down if other > self._me]
        for echo in self._echoes.values():
            started |= echo.started
            members += echo.members
            cut += echo.cut
            unable += echo.unable

        if self._parent is not None:
            self._links.send([self._parent], Echo(self.wave, started, members, cut, unable))
            return
        present = set(members)
        started |= present.issuperset(self._identity.awaited)
        cut = sorted(link for link in cut if link[1] in present)
        install = Install(self.wave, started, sorted(present), cut, sorted(unable))
        self._install(install, self._echoed_at)

    def _install(self, message: Install, echoed_at: float) -> None:
        children = sorted(self._echoes)
        self._started |= message.started
        self._links.send(children, message)
        self._observer.on_view(
            View(
                wave=self.wave,
                me=self._me,
                present=AgentSet.of(message.members),
                cut=message.cut,
                topology=self._topology,
                neighbours=sorted(self._up),
                parent=self._parent,
                children=children,
                below={agent: child for child in children for agent in self._echoes[child].members},
                started=message.started,
                echoed_at=echoed_at,
                uncounted=self._identity.uncounted,
                unable=message.unable,
            )
        )

"""All of an agent's ways to its neighbours: TCP always, and datagrams where they get through."""

import contextlib
import math
from collections.abc import Mapping
from functools import partial
from time import monotonic

from agentd.config.topology import Address
from agentd.daemon.keys import Keyring
from agentd.daemon.transport.datagrams import Datagrams
from agentd.daemon.transport.dialler import Dialler
from agentd.daemon.transport.handshake import Timeouts
from agentd.daemon.transport.listener import Listener
from agentd.daemon.transport.resolver import Resolver
from agentd.daemon.transport.sockets import Sockets
from agentd.daemon.transport.udp import is_own_address
from agentd.daemon.transport.wire import WireCounter
from agentd.mesh.host import Alarm, Host
from agentd.mesh.identity import Identity
from agentd.mesh.journal import Journal
from agentd.mesh.link_layer import LinkLayer

REVIEW_SECONDS = 2.0


class Transport:
    """Frames that are sent while the transport is not open are dropped."""

    def __init__(
        self, host: Host, identity: Identity, keyring: Keyring | None, journal: Journal
    ) -> None:
        self._host = host
        self._identity = identity
        self._keyring = keyring
        self._timeouts = Timeouts.of(identity.timing.silence)
        self._journal = journal
        self._diallers: dict[int, Dialler] = {}
        self._listener: Listener | None = None
        self._datagrams: Datagrams | None = None
        self._lacks_udp_port = False
        self._destinations: dict[int, Address] = {}
        self._lost_at: dict[int, float] = {}
        self._listen_ip: str | None = None
        self.wire = WireCounter()
        self._review = Alarm(host, self._review_addresses)

    def open(
        self,
        links: LinkLayer,
        listen: Address,
        addresses: Mapping[int, Address],
        with_datagrams: bool,
    ) -> contextlib.ExitStack:
        """A caller that is not among the `addresses` cannot be greeted, and so keeps to TCP."""
        identity, keyring, journal = self._identity, self._keyring, self._journal
        with contextlib.ExitStack() as stack:
            sockets = stack.enter_context(contextlib.closing(Sockets()))
            self.wire = sockets.wire
            self._listener = Listener(sockets, identity, keyring, journal, links)
            self._listener.listen(listen)
            if with_datagrams:
                self._open_datagrams(sockets, links, listen, stack)
            stack.callback(self._diallers.clear)
            for agent, address in addresses.items():
                if agent in identity.neighbours:
                    on_connect = partial(links.on_connect, agent)
                    dialler = Dialler(
                        sockets, identity, agent, listen, keyring, journal, on_connect
                    )
                    self._diallers[agent] = stack.enter_context(contextlib.closing(dialler))
                locate = partial(self._locate, agent, address)
                if address.ip:
                    locate(address.ip)
                elif agent in self._diallers or self._datagrams:
                    turn, is_lost = self._timeouts.connection, partial(self._is_lost, agent)
                    stack.callback(Resolver(address.host, turn, is_lost, locate).close)
            self._listen_ip = listen.ip
            self._review.ring_at(self._host.now() + REVIEW_SECONDS)
            stack.callback(self._review.cancel)
            return stack.pop_all()

    def send(self, neighbour: int, frame: bytearray) -> None:
        if dialler := self._diallers.get(neighbour):
            dialler.send(frame)

    def send_datagram(self, neighbour: int, frame: bytearray) -> None:
        if self._datagrams:
            self._datagrams.send(neighbour, frame)

    def partial_frame_at(self, neighbour: int) -> float:
        arrivals = self._listener.arrivals.get(neighbour) if self._listener else None
        return arrivals.partial_frame_at() if arrivals else -math.inf

    def has_datagrams(self, neighbour: int) -> bool:
        return self._datagrams is not None and self._datagrams.is_open(neighbour)

    def udp_blocked(self) -> list[str]:
        """Name the neighbours that TCP has reached for a while, and datagrams have not."""
        blocked = filter(self._is_blocked, self._identity.neighbours)
        return [self._identity.names[neighbour] for neighbour in blocked]

    def udp_outside_zeromq(self) -> list[str]:
        """Name the neighbours whose datagrams leave by a standard socket, as they do over IPv6."""
        datagrams, identity = self._datagrams, self._identity
        outside = filter(datagrams.bypasses_zeromq, identity.neighbours) if datagrams else ()
        return [identity.names[neighbour] for neighbour in outside]

    def _is_blocked(self, neighbour: int) -> bool:
        if self._datagrams:
            return self._datagrams.is_blocked(neighbour)
        return self._lacks_udp_port and self._is_reached_by_tcp(neighbour)

    def _open_datagrams(
        self, sockets: Sockets, links: LinkLayer, listen: Address, stack: contextlib.ExitStack
    ) -> None:
        identity, keyring, journal = self._identity, self._keyring, self._journal
        try:
            self._datagrams = Datagrams(
                self._host,
                sockets,
                identity,
                listen,
                keyring,
                journal,
                links,
                self._is_reached_by_tcp,
            )
        except OSError as error:
            self._lacks_udp_port = True
            problem = f"cannot listen for UDP on {listen} ({error.strerror})"
            journal.warn("udp", f"{problem}, so links use TCP alone")
        else:
            stack.callback(self._datagrams.close)

    def _locate(self, agent: int, address: Address, ip: str | None) -> None:
        dialler, name = self._diallers.get(agent), self._identity.names[agent]
        if ip:
            destination = self._destinations[agent] = Address(ip, address.port)
            if self._datagrams:
                self._datagrams.locate(agent, destination)
            if dialler:
                dialler.dial(destination)
        elif dialler:
            message = f"{name} has the host name {address.host}, which does not resolve"
            self._journal.warn("lookup", message, about=name)

    def _review_addresses(self) -> None:
        """Name the cause if links are down because an address has changed."""
        now, ip = self._host.now(), self._listen_ip
        self._review.ring_at(now + REVIEW_SECONDS)
        self.wire.update()
        if ip and not is_own_address(ip):
            remedy = "Give it back, or put a host name or the new address in the topology"
            self._journal.warn("address", f"this machine no longer has the address {ip}. {remedy}")
            return
        if self._datagrams:
            self._datagrams.restore()
        self._lost_at = {
            agent: self._lost_at.get(agent, now) for agent in self._diallers if self._is_lost(agent)
        }
        for agent, lost_at in self._lost_at.items():
            # Behind NAT the two addresses always differ, but then the call gets through.
            if now > lost_at + self._timeouts.connection:
                self._warn_if_moved(agent)

    def _warn_if_moved(self, agent: int) -> None:
        assert self._listener
        source, called = self._listener.called_from.get(agent), self._destinations.get(agent)
        if source and called and source != called.host and self._is_heard_by_tcp(agent):
            name = self._identity.names[agent]
            problem = f"{name} calls from {source}, and does not answer at {called}"
            remedy = "If it has moved, change its address in the topology"
            self._journal.warn("address", f"{problem}. {remedy}", about=name)

    def _is_lost(self, agent: int) -> bool:
        if dialler := self._diallers.get(agent):
            return not (dialler.is_connected or dialler.is_in_handshake)
        return not self.has_datagrams(agent)

    def _is_reached_by_tcp(self, agent: int) -> bool:
        dialler = self._diallers.get(agent)
        if dialler and not dialler.is_connected:
            return False
        return self._is_heard_by_tcp(agent)

    def _is_heard_by_tcp(self, agent: int) -> bool:
        """A connection outlives a cut for a while, so frames count where there should be some."""
        arrivals = self._listener.arrivals.get(agent) if self._listener else None
        return (
            not arrivals
            or monotonic() - arrivals.whole_frame_at < 2 * self._identity.timing.silence
        )

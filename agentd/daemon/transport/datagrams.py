"""Datagrams to and from all neighbours, through one UDP port.

They go to a neighbour's configured address, and never to where one came from. In a directed
topology greetings go both ways, like TCP's acknowledgements, and frames come from callers alone.
A bad datagram is counted as dropped.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from time import monotonic

from agentd.config.topology import Address
from agentd.daemon.keys import Keyring
from agentd.daemon.transport.contact import Contact, StaleError
from agentd.daemon.transport.sealing import Cipher, claimed_sender, name_hash
from agentd.daemon.transport.sockets import Sockets
from agentd.daemon.transport.udp import StandardSender, UdpPort, UdpSender
from agentd.errors import PeerError
from agentd.mesh.host import Alarm, Host
from agentd.mesh.identity import Identity
from agentd.mesh.journal import Journal
from agentd.mesh.link_layer import LinkLayer


@dataclass
class _Peer:
    number: int
    contact: Contact
    is_caller: bool
    alarm: Alarm = field(init=False)
    destination: Address | None = None
    sender: UdpSender | None = None
    is_open: bool = False
    """This is what the mesh was last told."""


class Datagrams:
    def __init__(
        self,
        host: Host,
        sockets: Sockets,
        identity: Identity,
        listen: Address,
        keyring: Keyring | None,
        journal: Journal,
        links: LinkLayer,
        is_reached_by_tcp: Callable[[int], bool],
    ) -> None:
        self._identity = identity
        self._journal = journal
        self._links = links
        self._is_reached_by_tcp = is_reached_by_tcp
        self._port = UdpPort(sockets, listen, self._take)
        self._peers: dict[int, _Peer] = {}
        self._by_hash: dict[bytes, _Peer] = {}
        for agent in sorted({*identity.neighbours, *identity.callers}):
            name = identity.names[agent]
            try:
                cipher = Cipher.between(identity, agent, keyring)
            except PeerError as error:
                journal.warn("key", f"{name} gets no datagrams: {error}", about=agent)
                continue
            contact = Contact(cipher, identity.timing.silence, monotonic())
            peer = _Peer(agent, contact, agent in identity.callers)
            peer.alarm = Alarm(host, partial(self._poll, peer))
            self._peers[agent] = self._by_hash[name_hash(name)] = peer

    def locate(self, neighbour: int, destination: Address) -> None:
        """Greet the neighbour at this address from now on."""
        if (peer := self._peers.get(neighbour)) and destination != peer.destination:
            peer.destination = destination
            self._renew_sender(peer)
            peer.alarm.ring_by(peer.contact.due)

    def send(self, neighbour: int, frame: bytearray) -> None:
        if (peer := self._peers.get(neighbour)) and peer.sender:
            peer.sender.send(peer.contact.seal(bytes(frame), monotonic()))

    def restore(self) -> None:
        """Reopen the sockets that libzmq may have closed because their address went away."""
        lost = [peer for peer in self._peers.values() if not peer.is_open]
        for peer in lost:
            self._renew_sender(peer)
        if len(lost) == len(self._peers):
            self._port.restore()

    def bypasses_zeromq(self, neighbour: int) -> bool:
        peer = self._peers.get(neighbour)
        return peer is not None and isinstance(peer.sender, StandardSender)

    def is_open(self, neighbour: int) -> bool:
        return neighbour in self._peers and self._peers[neighbour].is_open

    def is_blocked(self, neighbour: int) -> bool:
        return neighbour in self._peers and self._peers[neighbour].contact.is_blocked

    def close(self) -> None:
        for peer in self._peers.values():
            peer.alarm.cancel()
            peer.destination = peer.sender = None
        self._port.close()

    def _renew_sender(self, peer: _Peer) -> None:
        if peer.sender:
            peer.sender.close()
        peer.sender = self._port.sender(peer.destination) if peer.destination else None

    def _take(self, datagram: bytes) -> None:
        peer = None
        try:
            peer = self._by_hash.get(claimed_sender(datagram))
            if peer is None:
                raise PeerError("it does not give a neighbour's name")
            frame = peer.contact.receive(datagram, monotonic())
            if frame and not peer.is_caller:
                raise PeerError("it goes against the link's direction")
        except StaleError:
            self._journal.warnings["dropped"] += 1
            if peer:
                self._follow(peer, None)
            return
        except PeerError as error:
            source = f" in the name of {self._identity.names[peer.number]}" if peer else ""
            self._journal.warn("dropped", f"dropped a datagram{source}: {error}", about="datagram")
            return
        if not (frame and peer.is_open):
            contact = peer.contact
            self._follow(peer, contact.greeting(monotonic()) if contact.owes_answer else None)
        if frame:
            self._links.receive(peer.number, frame)

    def _poll(self, peer: _Peer) -> None:
        self._follow(peer, peer.contact.poll(monotonic(), self._is_reached_by_tcp(peer.number)))

    def _follow(self, peer: _Peer, greeting: bytes | None) -> None:
        """Carry out what the contact has decided."""
        if peer.destination is None:
            return
        if greeting and peer.sender:
            peer.sender.send(greeting)
        peer.alarm.ring_by(peer.contact.due)
        if peer.is_open != peer.contact.is_open:
            peer.is_open = peer.contact.is_open
            if peer.number in self._identity.neighbours:
                self._links.on_datagrams(peer.number, peer.is_open)

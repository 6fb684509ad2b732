"""Frames to and from an agent's neighbours: counted, decoded, and dropped if they are bad."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

from agentd.errors import PeerError
from agentd.mesh import codec
from agentd.mesh.content import Bytes
from agentd.mesh.host import Host
from agentd.mesh.identity import Identity, fingerprint
from agentd.mesh.journal import Journal


class Sender:
    """The way to one neighbour, and what has gone down it."""

    def __init__(self, host: Host, journal: Journal, neighbour: int) -> None:
        self._send, self._send_datagram = host.send, host.send_datagram
        self._journal = journal
        self._neighbour = neighbour
        self.has_datagrams = False
        self.frames = 0
        self.bytes = 0

    def emit(self, frame: codec.Frame, now: float, as_datagram: bool) -> None:
        """What cannot go as a datagram goes by TCP."""
        frame.clock = self._journal.stamp(now)
        content = codec.encode_frame(frame)
        self.frames += 1
        self.bytes += (size := len(content))
        if as_datagram and self.has_datagrams and size <= codec.LARGEST_DATAGRAM_BYTES:
            self._send_datagram(self._neighbour, content)
        else:
            self._send(self._neighbour, content)


class LinkLayer(ABC):
    on_aired: Callable[[int, codec.Aired], bytes | None]
    """This returns the frame within, if it has reached this agent."""

    def __init__(self, host: Host, journal: Journal, identity: Identity) -> None:
        self.on_aired = lambda neighbour, aired: None
        self.settings = identity.settings
        self.fingerprint = fingerprint(identity.settings)
        self._received_bytes = 0
        """This is the size of the frame that is being received."""
        self._host = host
        self._now = host.now
        self._journal = journal
        self._names = identity.names
        self.senders = {other: Sender(host, journal, other) for other in identity.neighbours}
        self.protocol_messages = self.protocol_bytes = 0
        """These count what the protocol itself has sent, apart from all that carries it."""

    def count(self, receivers: int, size: int) -> None:
        """The protocol has sent so many bytes to each of so many agents."""
        self.protocol_messages += receivers
        self.protocol_bytes += receivers * size

    def receive(self, neighbour: int, content: Bytes) -> None:
        try:
            frame = codec.decode_frame(content)
            if type(frame) is codec.Aired:
                if (inner := self.on_aired(neighbour, frame)) is None:
                    return
                if type(frame := codec.decode_frame(content := inner)) is codec.Aired:
                    raise PeerError("it is wrapped twice")
        except PeerError as error:
            self._on_undecoded(neighbour, content, error)
            return
        self._received_bytes = len(content)
        self._journal.witness(frame.clock, now := self._now())
        self.on_frame(neighbour, frame, now)

    @abstractmethod
    def on_frame(self, neighbour: int, frame: codec.Frame, now: float) -> None: ...

    def _on_partial_frame(self, neighbour: int) -> None:  # noqa: B027 (only a session suspects silence)
        """A long frame is on its way."""

    def _on_undecoded(self, neighbour: int, content: Bytes, error: PeerError) -> None:
        if content == codec.PARTIAL_FRAME:
            self._on_partial_frame(neighbour)
        else:
            self.reject(neighbour, error)

    def _on_foreign(self, neighbour: int, frame: codec.Frame) -> None:
        """It is of another kind of protocol, or of other settings. Only a hello says which."""
        theirs = frame.settings if isinstance(frame, codec.Hello) else None
        self.on_mismatch(neighbour, theirs or None)

    def reject(self, neighbour: int, error: PeerError) -> None:
        message = f"dropped a message from {self._names[neighbour]}: {error}"
        self._journal.warn("dropped", message, about=neighbour)

    def on_connect(self, neighbour: int) -> None:  # noqa: B027 (only a session needs a hello)
        """The transport has a connection, where until now it dropped what was sent."""

    def on_datagrams(self, neighbour: int, is_open: bool) -> None:
        """Datagrams now get through to the neighbour and back, or no longer do."""
        self.senders[neighbour].has_datagrams = is_open
        if is_open:
            self.on_connect(neighbour)

    def traffic(self) -> tuple[dict[str, int], dict[str, int]]:
        """Count the frames and the bytes that have been sent, by neighbour."""
        used = {
            self._names[neighbour]: sender
            for neighbour, sender in sorted(self.senders.items())
            if sender.frames
        }
        return {name: used[name].frames for name in used}, {name: used[name].bytes for name in used}

    def report(self) -> dict[str, dict[str, Any]]:
        """Say of each link that is watched whether it is up, and what its session has measured."""
        return {}

    def on_mismatch(self, neighbour: int, theirs: Mapping[str, str] | None) -> None:
        message = f"{self._names[neighbour]} runs other launch settings and is ignored"
        if theirs is not None:
            ours = self.settings
            differences = "; ".join(
                f"{key} is {theirs.get(key, 'unset')} there and {ours.get(key, 'unset')} here"
                for key in sorted(theirs.keys() | ours.keys())
                if theirs.get(key) != ours.get(key)
            )
            message += f": {differences[:1000]}"
        self._journal.warn("mismatch", message, about=neighbour)

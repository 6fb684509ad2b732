"""Frames to and from an agent's neighbours: their counters, and the door for bad ones."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Mapping, Sequence

from agentd.errors import PeerError
from agentd.mesh import wire
from agentd.mesh.host import Host
from agentd.mesh.journal import Journal


class Wires(ABC):
    def __init__(
        self, host: Host, journal: Journal, names: Sequence[str], settings: Mapping[str, str]
    ) -> None:
        self.settings = settings
        self._host = host
        self._journal = journal
        self._names = names
        self.sent_frames: defaultdict[int, int] = defaultdict(int)
        self.sent_bytes: defaultdict[int, int] = defaultdict(int)

    def emit(self, neighbour: int, frame: wire.Frame) -> None:
        frame.clock = self._journal.stamp(self._host.now())
        content = wire.encode_frame(frame)
        self.sent_frames[neighbour] += 1
        self.sent_bytes[neighbour] += len(content)
        self._host.send(neighbour, content)

    def receive(self, neighbour: int, content: bytes) -> None:
        try:
            frame = wire.decode_frame(content)
        except PeerError as error:
            self.reject(neighbour, error)
            return
        self._journal.witness(frame.clock, now := self._host.now())
        self._on_frame(neighbour, frame, now)

    @abstractmethod
    def _on_frame(self, neighbour: int, frame: wire.Frame, now: float) -> None: ...

    def reject(self, neighbour: int, error: PeerError) -> None:
        message = f"dropped a message from {self._names[neighbour]}: {error}"
        self._journal.warn("dropped", message, about=neighbour)

    def on_connect(self, neighbour: int) -> None:  # noqa: B027 (gossip needs no hello)
        """The transport has a connection, where until now it dropped what was sent."""

    def report(self) -> dict[str, dict[str, float]]:
        """For each link that is watched: whether it is up, and what its session has measured."""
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

"""What an agent remembers across a restart."""

import math
from typing import Annotated, Protocol

import msgspec
import numpy as np
from msgspec import Meta

from agentd.agent.brief import Brief
from agentd.mesh.host import Alarm, Host
from agentd.mesh.wire import Number

FORMAT = 1

Coordinate = Annotated[int, Meta(ge=0, le=1_000_000)]


class State(msgspec.Struct, kw_only=True):
    format: int = FORMAT
    agent: str
    launch: str
    """A fingerprint of the settings, outside which the rest means nothing."""
    starts: Number = 0
    view: Number = 0
    """The number of the last view, so that numbers keep rising."""
    holding: list[str] = []
    """What is held without a lease. A lease never survives its process."""
    learned: dict[str, dict[str, float]] = {}
    """By element."""
    step: Number = 0
    position: tuple[Coordinate, Coordinate] | None = None
    """Of an agent that moves."""


class Store(Protocol):
    def load(self) -> bytes | None: ...

    def save(self, content: bytes) -> None:
        """Never blocks, and never fails."""

    def set_aside(self, reason: str) -> None: ...


class Keeper:
    """The state, and when to write it. An SD card does not last if every change is written."""

    def __init__(self, store: Store, brief: Brief, host: Host) -> None:
        self.state = _recall(store, brief)
        self._store = store
        self._host = host
        self._alarm = Alarm(host, self.save)
        self._saved_at = -math.inf

    def save(self) -> None:
        self._alarm.cancel()
        self._saved_at = self._host.now()
        learned = {
            element: {key: x for key, x in memory.items() if not key.startswith("_")}
            for element, memory in self.state.learned.items()
        }
        self._store.save(
            msgspec.json.encode(msgspec.structs.replace(self.state, learned=learned)) + b"\n"
        )

    def save_soon(self, interval: float) -> None:
        """As soon as this long has passed since the last time."""
        if self._host.now() >= self._saved_at + interval:
            self.save()
        else:
            self._alarm.ring_by(self._saved_at + interval)


def _recall(store: Store, brief: Brief) -> State:
    """The stored state if it is whole and this agent's own, and otherwise a fresh one."""
    fresh = State(agent=brief.seat.name, launch=brief.fingerprint)
    if (content := store.load()) is None:
        return fresh
    try:
        state = msgspec.json.decode(content, type=State)
    except (msgspec.DecodeError, UnicodeDecodeError):
        store.set_aside("is torn, or not a state file of this version")
        return fresh

    own = {brief.elements[element]: element for element in brief.own}
    if state.format != FORMAT:
        store.set_aside(f"is in format {state.format}, and this version reads {FORMAT}")
    elif state.agent != fresh.agent:
        store.set_aside(f"belongs to agent {state.agent}")
    elif state.launch != fresh.launch or not {*state.holding, *state.learned} <= own.keys():
        store.set_aside("is from other launch settings")
    elif state.holding and (
        any(brief.matroid.is_shared(own[e]) for e in state.holding)
        or not brief.matroid.allows({own[e] for e in state.holding})
    ):
        store.set_aside("holds what the constraint does not allow")
    elif brief.motion and state.position and not brief.motion.is_free(np.array(state.position)):
        store.set_aside("has a position that is not on the map")
    else:
        return state
    return fresh

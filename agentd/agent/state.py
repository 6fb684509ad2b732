"""What an agent remembers across a restart."""

import math
from typing import Annotated, Protocol

import msgspec
from msgspec import Meta

from agentd.agent.config import AgentConfig
from agentd.mesh.codec import Number
from agentd.mesh.host import Alarm, Host
from agentd.workloads.motion import Motion

FORMAT = 1

Coordinate = Annotated[int, Meta(ge=0, le=1_000_000)]


class State(msgspec.Struct, kw_only=True):
    format: int = FORMAT
    agent: str
    launch: str
    """A fingerprint of the settings, outside which the rest means nothing."""
    run: str = ""
    """The id of a deployed run."""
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


class Checkpointer:
    """The state, and when to write it. An SD card does not last if every change is written."""

    def __init__(self, store: Store, config: AgentConfig, host: Host) -> None:
        self.state = _recall(store, config)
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


def _recall(store: Store, config: AgentConfig) -> State:
    """The stored state if it is whole and this agent's own, and otherwise a fresh one."""
    fresh = State(agent=config.identity.name, launch=config.fingerprint, run=config.run_id)
    if (content := store.load()) is None:
        return fresh
    try:
        state = msgspec.json.decode(content, type=State)
    except (msgspec.DecodeError, UnicodeDecodeError):
        store.set_aside("is torn, or not a state file of this version")
        return fresh

    own = {config.elements[element]: element for element in config.own}
    motion = config.capabilities.get(Motion)
    if state.format != FORMAT:
        store.set_aside(f"is in format {state.format}, and this version reads {FORMAT}")
    elif state.agent != fresh.agent:
        store.set_aside(f"belongs to agent {state.agent}")
    elif state.run != fresh.run:
        return fresh  # The operator has asked for a clean start, so there is nothing to warn of.
    elif state.launch != fresh.launch or not {*state.holding, *state.learned} <= own.keys():
        store.set_aside("is from other launch settings")
    elif state.holding and (
        any(config.matroid.is_shared(own[e]) for e in state.holding)
        or not config.matroid.allows({own[e] for e in state.holding})
    ):
        store.set_aside("holds what the constraint does not allow")
    elif motion and state.position and not motion.allows(state.position):
        store.set_aside("has a position that is not on the map")
    else:
        return state
    return fresh

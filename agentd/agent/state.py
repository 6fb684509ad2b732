"""What an agent remembers across a restart."""

from typing import Protocol

import msgspec

from agentd.agent.brief import Brief
from agentd.mesh.wire import Number

FORMAT = 1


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


class Store(Protocol):
    def load(self) -> bytes | None: ...

    def save(self, content: bytes) -> None:
        """Never blocks, and never fails."""

    def set_aside(self, reason: str) -> None: ...


def recall(store: Store, brief: Brief) -> State:
    """The stored state if it is whole and this agent's own, and otherwise a fresh one."""
    fresh = State(agent=brief.seat.name, launch=brief.fingerprint)
    if (content := store.load()) is None:
        return fresh
    try:
        state = msgspec.json.decode(content, type=State)
    except (msgspec.DecodeError, UnicodeDecodeError):
        store.set_aside("is torn, or not a state file of this version")
        return fresh

    if state.format != FORMAT:
        store.set_aside(f"is in format {state.format}, and this version reads {FORMAT}")
    elif state.agent != fresh.agent:
        store.set_aside(f"belongs to agent {state.agent}")
    elif state.launch != fresh.launch or not set(state.holding) <= set(brief.elements):
        store.set_aside("is from other launch settings")
    else:
        return state
    return fresh


def remember(store: Store, state: State) -> None:
    store.save(msgspec.json.encode(state) + b"\n")

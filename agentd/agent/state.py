"""What an agent remembers across a restart, also one with other settings."""

import math
from typing import Annotated, Any, Protocol

import msgspec
import numpy as np
from msgspec import Meta

from agentd.agent.config import AgentConfig
from agentd.config.common_settings import CommonSettings
from agentd.mesh.codec import Number
from agentd.mesh.host import Alarm, Host
from agentd.workloads.locality import OwnChoices

FORMAT = 3
SAVE_SECONDS = 1.0

CellIndex = Annotated[int, Meta(ge=0, le=1_000_000)]


class State(msgspec.Struct, kw_only=True):
    """Elements go by name, since their numbers change with the data."""

    format: int = FORMAT
    agent: str
    settings: dict[str, str] = {}
    """It was written under these common settings."""
    run: str = ""
    """A deployed run has an id."""
    starts: Number = 0
    view: Number = 0
    """The last view's number is kept, so that numbers go on rising."""
    holding: list[str] = []
    """This has only what needs no lease, since a lease never survives its process."""
    released: list[str] = []
    """These were leased when the process was stopped. The next view chooses them first."""
    learned: dict[str, dict[str, float]] = {}
    """Each element has its own figures."""
    step: Number = 0
    position: tuple[CellIndex, CellIndex] | None = None
    """Only an agent that moves has steps and a position."""
    own_state: bytes | None = None
    """Hooks pack this: a `LocalWorkload`'s state once it has changed, or what sensors learned."""
    followed: dict[str, str] = {}
    """Each followed file has a digest of its first bytes, to know it by after a rotation."""

    def whereabouts(self) -> dict[str, Any]:
        """A robot's events have these fields, so that a repeated move differs from the last."""
        return {"step": self.step, "position": list(self.position)} if self.position else {}


class _Hashes(msgspec.Struct):
    """Formats 1 and 2 have these in place of the settings. Format 1 has only the first."""

    launch: str
    mission: str = ""
    learning: str = ""


class Store(Protocol):
    def load(self) -> bytes | None: ...

    def save(self, content: bytes, is_routine: bool) -> None:
        """It never blocks, and never fails. A power cut may undo a routine save."""

    def set_aside(self, reason: str) -> None: ...


class Checkpointer:
    """The state, and when to write it. An SD card does not last if every change is written."""

    def __init__(self, store: Store, config: AgentConfig, host: Host) -> None:
        self.state = _recall(store, config)
        self._store = store
        self._host = host
        self._alarm = Alarm(host, lambda: self.save(is_routine=True))
        self._saved_at = -math.inf

    def save(self, is_routine: bool = False) -> None:
        self._alarm.cancel()
        self._saved_at = self._host.now()
        learned = {
            element: {key: figure for key, figure in memory.items() if not key.startswith("_")}
            for element, memory in self.state.learned.items()
        }
        state = msgspec.structs.replace(self.state, learned=learned)
        self._store.save(msgspec.json.encode(state) + b"\n", is_routine)

    def save_soon(self, interval: float = SAVE_SECONDS) -> None:
        """Save as soon as this long has passed since the last time."""
        if self._host.now() >= self._saved_at + interval:
            self.save(is_routine=True)
        else:
            self._alarm.ring_by(self._saved_at + interval)


def parse_state(content: bytes) -> State | None:
    try:
        return msgspec.json.decode(content, type=State)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None


def _recall(store: Store, config: AgentConfig) -> State:
    """Return what still means something of the stored state, if it is whole and this agent's."""
    settings = config.settings
    fresh = State(agent=config.identity.name, settings=dict(settings.values), run=config.run_id)
    if (content := store.load()) is None:
        return fresh
    if (state := _migrated(content, settings)) is None:
        store.set_aside("is torn, or not a state file of this version")
    elif state.format != FORMAT:
        store.set_aside(f"is in format {state.format}, and this version reads {FORMAT}")
    elif state.agent != fresh.agent:
        store.set_aside(f"belongs to agent {state.agent}")
    elif state.run == fresh.run:  # In another run, the operator has asked for a clean start.
        changed = settings.changed_since(state.settings)
        carried = _carried(state, fresh, config, changed)
        if any(map(_shapes_problem, changed)):
            return carried
        if set(carried.holding) != set(state.holding):
            store.set_aside("holds what the constraint does not allow")
        elif carried.position != state.position:
            store.set_aside("has a position that is not on the map")
        else:
            return carried
    return fresh


def _shapes_learning(key: str) -> bool:
    return key in ("protocol.name", "workload.kind", "seed")


def _shapes_mission(key: str) -> bool:
    """A robot's step and position mean something only while these settings stay."""
    return key.startswith("workload.") or _shapes_learning(key)


def _shapes_problem(key: str) -> bool:
    return not key.startswith("run.")


def _migrated(content: bytes, settings: CommonSettings) -> State | None:
    """An older format gets the settings of its widest hash that fits. The others are unknown."""
    if (state := parse_state(content)) is None or state.format not in (1, 2):
        return state
    try:
        hashes = msgspec.json.decode(content, type=_Hashes)
    except msgspec.ValidationError:
        return None
    state.settings = dict.fromkeys(settings.values, "unknown")
    if state.format == 1:  # It has no hash for what was learned, which is then kept.
        state.settings |= {
            key: text for key, text in settings.values.items() if _shapes_learning(key)
        }
    for stored, covers in (
        (hashes.learning, _shapes_learning),
        (hashes.mission, _shapes_mission),
        (hashes.launch, _shapes_problem),
    ):
        if known := settings.from_hash(stored, covers):
            state.settings = {
                key: text for key, text in state.settings.items() if not covers(key)
            } | known
    state.format = FORMAT
    return state


def _carried(state: State, fresh: State, config: AgentConfig, changed: set[str]) -> State:
    own, matroid = {config.elements[element]: element for element in config.own}, config.matroid
    carried = msgspec.structs.replace(fresh, starts=state.starts, view=state.view)
    carried.followed = state.followed
    if not any(map(_shapes_learning, changed)):
        carried.learned = {name: memory for name, memory in state.learned.items() if name in own}
    if state.position:
        if any(map(_shapes_mission, changed)) or not config.hooks.allows(state.position):
            return carried  # What it held is a move from there.
        carried.step, carried.position = state.step, state.position
    carried.own_state = None if any(map(_shapes_mission, changed)) else state.own_state
    if OwnChoices in config.capabilities:  # Its hooks decide what is still a choice.
        carried.holding = state.holding
        return carried
    if config.sites:  # Its catalogue may be open, so `Partnership` decides what still fits.
        carried.holding, carried.learned = state.holding, state.learned
        return carried

    own = {name: own[name] for name in own if own[name] not in config.restrictions.excluded}
    had = [own[name] for name in dict.fromkeys(state.holding) if name in own]
    unleased = [element for element in had if not matroid.is_shared(element)]
    held = sorted(matroid.basis(np.array(unleased, np.int64))) if unleased else []
    carried.holding = [config.elements[element] for element in held]
    others = own.keys() - set(carried.holding)
    carried.released = [
        name for name in dict.fromkeys(state.holding + state.released) if name in others
    ]
    return carried

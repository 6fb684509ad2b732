"""CURVE keys: making them, storing them, and deciding whether an agent may do without."""

import contextlib
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import zmq
from zmq.utils import z85

from agentd.config.bundled import own_folder
from agentd.config.launch import Launch
from agentd.config.topology import Address, Topology
from agentd.errors import InputError, listing, reinstall, require_format
from agentd.files import file_name, make_folder, write_atomically
from agentd.formats.text import read_text

FORMAT = 1
PUBLIC_FILE = "public.json"
OPERATOR_FILE = "operator.key"


@dataclass(frozen=True)
class Keyring:
    """One agent's secret, and everybody's public keys, all in Z85."""

    secret: str = field(repr=False)
    public: dict[int, str]
    operator: str | None = None
    """The public key that may use the control socket."""


class _Public(msgspec.Struct, omit_defaults=True):
    format: int
    keys: dict[str, str]
    operator: str | None = None
    replaced: list[str] = []
    """By `--rotate`. A host that still has one of these has missed a deploy, and is no stranger."""


class _Secret(msgspec.Struct):
    format: int
    agent: str
    secret: str


F = TypeVar("F", _Public, _Secret)


def require_curve() -> None:
    if not zmq.has("curve"):
        problem = "its libzmq was built without CURVE, so no link can be encrypted"
        raise InputError("pyzmq", problem, reinstall("pyzmq"))


def throwaway_keyrings(agents: int) -> list[Keyring]:
    require_curve()
    pairs = [zmq.curve_keypair() for _ in range(agents)]
    public = {agent: pair[0].decode() for agent, pair in enumerate(pairs)}
    return [Keyring(secret.decode(), public) for _, secret in pairs]


def key_folder(launch: Launch) -> Path:
    return launch.run.keys or own_folder(launch.path) / "keys"


def make_keys(topology: Topology, folder: Path) -> list[str]:
    """Make keys for the operator and the agents that have none. Returns those agents' names."""
    require_curve()
    make_folder(folder, mode=0o700)
    public = _read_public(folder)
    new = [
        name
        for name, entry in zip(topology.names, topology.entries, strict=True)
        if name not in public.keys and not entry.key
    ]
    with _writing(folder, public):
        for name in new:
            public.keys[name] = _make_pair(secret_path(folder, name), name)
        public.operator = public.operator or _make_pair(folder / OPERATOR_FILE, "operator")
    return new


def rotate_keys(topology: Topology, folder: Path, names: Sequence[str]) -> None:
    """Replace these agents' pairs. "operator" is the operator, unless an agent has that name."""
    public = _read_public(folder)
    agents = [name for name in names if name != "operator" or name in topology.numbers]
    for name in names:
        if name in agents and topology.entries[topology.number(name, "--rotate")].key:
            place = f"{topology.source}: agents.{name}.key"
            raise InputError(place, "this key is not the folder's to replace", "Remove it first")
        if not (old := public.keys.get(name) if name in agents else public.operator):
            raise InputError(folder, f"{name} has no key here", "Run this where the keys are")
        public.replaced.append(old)
    with _writing(folder, public):
        for name in agents:
            public.keys[name] = _make_pair(secret_path(folder, name), name, replace=True)
        if len(agents) < len(names):
            public.operator = _make_pair(folder / OPERATOR_FILE, "operator", replace=True)


@contextlib.contextmanager
def _writing(folder: Path, public: _Public) -> Iterator[None]:
    """Secrets are written within this, and their public keys after it."""
    try:
        yield
        _write(folder / PUBLIC_FILE, public, 0o644)
    except OSError as error:
        problem = f"the keys cannot be written ({error.strerror})"
        raise InputError(folder, problem, "Free some space, and run this again") from None


def unknown_keys(topology: Topology, folder: Path, theirs: Mapping[str, Any]) -> list[str]:
    """Whose keys in a host's public file this folder has never had."""
    public = _read_public(folder)
    known = {None, public.operator, *public.keys.values(), *public.replaced}
    keys = {name: theirs.get("keys", {}).get(name) for name in topology.names}
    return [
        x
        for x, key in ({"the operator": theirs.get("operator")} | keys).items()
        if key not in known
    ]


def require_secrets(launch: Launch) -> None:
    """For a deploy, which hands them out."""
    folder, names = key_folder(launch), launch.topology.names
    for agent, key in public_keys(launch).items():
        rotate = shlex.join(["agentd", "keys", str(launch.path), "--rotate", names[agent]])
        remedy = f"Copy it here, or make a new one with `{rotate}`"
        _load_secret(secret_path(folder, names[agent]), names[agent], key, remedy)


def public_keys(launch: Launch) -> dict[int, str]:
    """From the key folder, with the topology's own `key` entries on top."""
    topology, folder = launch.topology, key_folder(launch)
    stored = _read_public(folder).keys
    public: dict[int, str] = {}
    owner: dict[str, str] = {}
    for agent, (name, entry) in enumerate(zip(topology.names, topology.entries, strict=True)):
        if key := entry.key or stored.get(name):
            place = f"{topology.source}: agents.{name}.key" if entry.key else folder / PUBLIC_FILE
            public[agent] = _checked(key, place)
            if owner.setdefault(key, name) != name:
                raise InputError(place, f"{name} has {owner[key]}'s key", "Give each its own")
    return public


def load_keyring(launch: Launch, me: int, listen: Address) -> Keyring | None:
    """The keys that an agent serves with; None if there are none and it may go without."""
    topology, folder = launch.topology, key_folder(launch)
    name, neighbours = topology.names[me], topology.neighbours[me]
    public, path = public_keys(launch), secret_path(folder, name)
    make_them = f"Run `agentd keys` on this launch file, and copy {PUBLIC_FILE} and {path.name}"
    if not (public or path.exists() or launch.run.keys):
        _require_loopback(launch, [listen, *map(topology.address, neighbours)], make_them)
        return None

    callers = (agent for agent, ones in enumerate(topology.neighbours) if me in ones)
    if lacking := [topology.names[one] for one in sorted({me, *neighbours, *callers} - {*public})]:
        raise InputError(folder, f"there is no public key for {listing(lacking)}", make_them)
    secret = _load_secret(path, name, public[me], make_them)
    return Keyring(secret, public, _read_public(folder).operator)


def operator_keyring(launch: Launch) -> Keyring:
    """The keys with which the operator calls the agents' control sockets."""
    folder, public = key_folder(launch), public_keys(launch)
    operator = _read_public(folder).operator
    if not operator or len(public) < len(launch.topology.names):
        remedy = f"Run `agentd keys` on this launch file, and start the agents with {PUBLIC_FILE}"
        raise InputError(folder, "the keys to control these agents are not here", remedy)
    remedy = "Copy it from the machine that made the keys, or use `agentd keys --rotate operator`"
    secret = _load_secret(folder / OPERATOR_FILE, "the operator", operator, remedy)
    return Keyring(secret, public, operator)


def _load_secret(path: Path, owner: str, public: str, remedy: str) -> str:
    if not path.exists():
        raise InputError(path, f"the secret key of {owner} is missing", remedy)
    secret = _read_secret(path)
    if path.stat().st_mode & 0o007:
        raise InputError(path, "other users can read this secret", "Run chmod 600 on it")
    if _public_of(secret) != public:
        raise InputError(path, f"this is not the secret of {owner}'s public key", remedy)
    return secret


def _make_pair(path: Path, owner: str, replace: bool = False) -> str:
    """Returns the public key."""
    require_curve()
    if replace or not path.exists():
        _write(path, _Secret(FORMAT, owner, zmq.curve_keypair()[1].decode()), 0o600)
    return _public_of(_read_secret(path))


def _require_loopback(launch: Launch, addresses: Sequence[Address], remedy: str) -> None:
    exposed = [address for address in addresses if not address.is_loopback]
    if exposed and not launch.run.insecure:
        problem = f"{exposed[0]} is not a loopback address, and there are no keys"
        raise InputError(launch.path, problem, f"{remedy}; or set insecure = true under [run]")


def secret_path(folder: Path, name: str) -> Path:
    return folder / f"{file_name(name)}.secret"


def _public_of(secret: str) -> str:
    require_curve()
    return zmq.curve_public(secret.encode()).decode()


def _checked(key: str, place: object) -> str:
    if re.fullmatch(f"[{re.escape(z85.Z85CHARS.decode())}]{{40}}", key):
        groups = (key[start : start + 5].encode() for start in range(0, 40, 5))
        values = (sum(z85.Z85MAP[c] * 85**i for i, c in enumerate(g[::-1])) for g in groups)
        if max(values) < 2**32:
            return key
    raise InputError(place, "this is not a key of 40 Z85 characters", "Make one with `agentd keys`")


def _read_public(folder: Path) -> _Public:
    path = folder / PUBLIC_FILE
    try:
        return _read(path, _Public) if path.exists() else _Public(FORMAT, {})
    except PermissionError:
        raise InputError(folder, "this user may not open the folder", "Change its owner") from None


def _read_secret(path: Path) -> str:
    return _checked(_read(path, _Secret).secret, path)


def _read(path: Path, kind: type[F]) -> F:
    try:
        file = msgspec.json.decode(read_text(path), type=kind)
    except msgspec.DecodeError:
        raise InputError(path, "this key file is damaged", "Copy it again") from None
    require_format(file.format, FORMAT, path)
    return file


def _write(path: Path, file: _Public | _Secret, mode: int) -> None:
    write_atomically(path, msgspec.json.format(msgspec.json.encode(file)) + b"\n", mode)

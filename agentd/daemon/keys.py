"""CURVE keys: making them, storing them, and deciding whether an agent may do without."""

import contextlib
import os
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import zmq
from zmq.utils import z85

from agentd.config.launch import Launch, Whereabouts
from agentd.config.topology import Address, Topology
from agentd.errors import InputError, listing, reinstall, require_format
from agentd.files import PRIVATE, file_name, locked, make_folder, write_atomically
from agentd.inputs.text import read_text
from agentd.signatures import require_ours

FORMAT = 1
PUBLIC_FILE = "public.json"
OPERATOR_FILE = "operator.key"
# Git ignores only these names, since the user may keep the keys among other files.
_IGNORED_BY_GIT = f"*.secret\n/{OPERATOR_FILE}\n/{PUBLIC_FILE}\n/.gitignore\n"


@dataclass(frozen=True)
class Keyring:
    """One agent's secret, and everybody's public keys, all in Z85."""

    secret: str = field(repr=False)
    public: dict[int, str]
    operator: str | None = None
    """This public key may use the control socket."""


class _Public(msgspec.Struct, omit_defaults=True):
    format: int
    keys: dict[str, str]
    operator: str | None = None
    replaced: list[str] = []
    """`--rotate` replaced these. A host that still has one is ours, and has missed a deploy."""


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


def make_keys(topology: Topology, folder: Path) -> list[str]:
    """Make keys for the operator and the agents that have none. Return those agents' names."""
    require_curve()
    make_folder(folder, mode=0o700)
    with _editing(folder) as public:
        new = [
            name
            for name, entry in zip(topology.names, topology.entries, strict=True)
            if name not in public.keys and not entry.key
        ]
        for name in new:
            public.keys[name] = _make_pair(secret_path(folder, name), name)
        public.operator = public.operator or _make_pair(folder / OPERATOR_FILE, "operator")
    return new


def rotate_keys(topology: Topology, folder: Path, names: Sequence[str]) -> None:
    """Replace these agents' pairs. "operator" is the operator, unless an agent has that name."""
    known = _read_public(folder)
    agents = [name for name in names if name != "operator" or name in topology.numbers]
    operator = folder / OPERATOR_FILE
    paths = {name: secret_path(folder, name) if name in agents else operator for name in names}
    for name, path in paths.items():
        if name in agents and topology.entries[topology.number(name, "--rotate")].key:
            place = f"{topology.source}: agents.{name}.key"
            raise InputError(place, "this key is not the folder's to replace", "Remove it first")
        if not (known.keys.get(name) if name in agents else known.operator):
            raise InputError(folder, f"{name} has no key here", "Run this where the keys are")
        require_ours(path, "secret", "delete it if it is a damaged key")
    with _editing(folder) as public:
        for name, path in paths.items():
            key = _make_pair(path, name, replace=True)
            if name in agents:
                old, public.keys[name] = public.keys[name], key
            else:
                old, public.operator = str(public.operator), key
            public.replaced.append(old)


@contextlib.contextmanager
def _editing(folder: Path) -> Iterator[_Public]:
    """Lock the folder while the caller writes secrets, and then write their public keys."""
    with locked(folder, wait=True):
        public = _read_public(folder)
        try:
            if not os.path.lexists(ignored := folder / ".gitignore"):
                write_atomically(ignored, _IGNORED_BY_GIT.encode())
            yield public
            _write(folder / PUBLIC_FILE, public, 0o644)
        except OSError as error:
            problem = f"the keys cannot be written ({error.strerror})"
            raise InputError(folder, problem, "Free some space, and run this again") from None


def unknown_keys(topology: Topology, folder: Path, theirs: Mapping[str, Any]) -> list[str]:
    """Name the owners of the keys in a host's public file that this folder has never had."""
    public = _read_public(folder)
    known = {None, public.operator, *public.keys.values(), *public.replaced}
    keys = {name: theirs.get("keys", {}).get(name) for name in topology.names}
    keys = {"the operator": theirs.get("operator")} | keys
    return [owner for owner, key in keys.items() if key not in known]


def operator_key(launch: Whereabouts) -> str | None:
    """Return the operator's public key."""
    return _read_public(launch.key_folder).operator


def require_secrets(launch: Launch) -> None:
    """Check that the agents' secrets are here, since a deploy hands them out."""
    folder, names = launch.key_folder, launch.topology.names
    for agent, key in public_keys(launch).items():
        rotate = shlex.join(["agentd", "keys", str(launch.path), "--rotate", names[agent]])
        remedy = f"Copy it here, or make a new one with `{rotate}`"
        _load_secret(secret_path(folder, names[agent]), names[agent], key, remedy)


def public_keys(launch: Whereabouts) -> dict[int, str]:
    """Read the key folder's public keys. The topology's own `key` entries override them."""
    topology, folder = launch.topology, launch.key_folder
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


def make_loopback_keys(launch: Launch, listen: Address) -> list[str]:
    """Make the keys that are missing, if all agents are on this machine and would use these.

    Return the names of the agents that got one.
    """
    topology, folder = launch.topology, launch.key_folder
    is_named = launch.keys or any(entry.key for entry in topology.entries)
    if is_named or launch.run.insecure or _exposed(topology, listen):
        return []
    public = _read_public(folder)
    # A folder without the operator's key is a copy, to which new keys would not belong.
    is_copy = public.keys and not (folder / OPERATOR_FILE).exists()
    if is_copy or public.keys.keys() >= {*topology.names}:
        return []
    if not os.access(folder if folder.exists() else folder.parent, os.W_OK):
        remedy = "Run `agentd keys` as a user who can, or name another folder with keys under [run]"
        raise InputError(folder, "there are no keys, and this user cannot make them here", remedy)
    return make_keys(topology, folder)


def load_keyring(launch: Launch, me: int, listen: Address) -> Keyring | None:
    """Load an agent's keys. Return None if there are none and it may go without."""
    topology, folder = launch.topology, launch.key_folder
    name, neighbours = topology.names[me], topology.neighbours[me]
    public, path = public_keys(launch), secret_path(folder, name)
    make_them = f"Run `agentd keys` on this launch file, and copy {PUBLIC_FILE} and {path.name}"
    if not (public or path.exists() or launch.keys):
        if launch.run.insecure:
            return None
        if exposed := _exposed(topology, listen):
            problem = f"{exposed} is not a loopback address, and there are no keys"
            remedy = f"{make_them}; or set insecure = true under [run]"
            raise InputError(launch.path, problem, remedy)

    callers = (agent for agent, targets in enumerate(topology.neighbours) if me in targets)
    needed = {me, *neighbours, *callers}
    if lacking := [topology.names[agent] for agent in sorted(needed - {*public})]:
        raise InputError(folder, f"there is no public key for {listing(lacking)}", make_them)
    secret = _load_secret(path, name, public[me], make_them)
    return Keyring(secret, public, _read_public(folder).operator)


def operator_keyring(launch: Whereabouts) -> Keyring:
    """Load the keys with which the operator calls the agents' control sockets."""
    folder, public = launch.key_folder, public_keys(launch)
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
    """Write a secret if there is none or `replace` is set, and return its public key."""
    require_curve()
    if replace or not path.exists():
        _write(path, _Secret(FORMAT, owner, zmq.curve_keypair()[1].decode()), PRIVATE)
    return _public_of(_read_secret(path))


def _exposed(topology: Topology, listen: Address) -> Address | None:
    """Return the first address that is not on loopback."""
    addresses = listen, *map(topology.address, topology.numbers.values())
    return next((address for address in addresses if not address.is_loopback), None)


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

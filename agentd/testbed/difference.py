"""How a launch differs from what its hosts run, in rows for a person to read."""

import json
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from agentd.errors import listing
from agentd.testbed.bundle import file_digest
from agentd.testbed.connection import Files
from agentd.testbed.ledger import Inventory
from agentd.testbed.rosters import Roster, moved

Difference = tuple[str, str]
Document = Mapping[str, Any]


def in_launch(inventory: Inventory, files: Files) -> Iterator[Difference]:
    """Compare one host's launch and topology with those among these files."""
    launch, topology = (_document(files[name]) for name in ("launch.toml", "topology.toml"))
    for key, change in _changes(inventory["launch"], launch):
        yield "setting", f"{key}: {change}"
    before, after = (inventory["topology"] or {}).get("agents", {}), topology["agents"]
    old_links, new_links = _links(inventory["topology"] or {}), _links(topology)
    for label, things in [
        ("new agents", [name for name in after if name not in before]),
        ("agents that leave", [name for name in before if name not in after]),
        ("new links", sorted(new_links - old_links)),
        ("links that go", sorted(old_links - new_links)),
    ]:
        if things:
            yield label, listing(things, 20)
    for name in (name for name in after if name in before):
        for key, change in _changes(before[name], after[name]):
            if key != "neighbours":
                yield "agent", f"{name}'s {key}: {change}"


def in_rosters(before: Sequence[Roster], after: Sequence[Roster]) -> Iterator[Difference]:
    if before:
        old, new = before[0].terms, after[0].terms
        if taken := [owner for agent in old.agents for owner in moved(old, new, agent)]:
            yield "moved", f"{listing(taken, 20)}, to begin empty on other agents"
    if after[0].reserve.holders:
        yield "reserve", str(after[0].reserve)


def in_files(theirs: Mapping[str, str], files: Files) -> list[str]:
    """Name the files that a host lacks or has with other content. `theirs` has its digests."""

    def is_same(name: str) -> bool:
        source = files[name]
        is_there = isinstance(source, bytes) or source.exists()  # A dry run makes no keys.
        return is_there and theirs.get(name) == file_digest(source).hex()

    return [name for name in files if not is_same(name)]


def _document(content: object) -> Document:
    assert isinstance(content, bytes)
    return tomllib.loads(content.decode())


def _changes(before: Document, after: Document) -> Iterator[Difference]:
    old, new = dict(_flat(before)), dict(_flat(after))
    for key in dict.fromkeys([*old, *new]):
        if old.get(key) != new.get(key):
            yield key, f"{old.get(key, 'unset')} -> {new.get(key, 'unset')}"


def _flat(value: Any, key: str = "") -> Iterator[Difference]:
    if key == "fault":
        value = dict(enumerate(value, start=1))
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _flat(inner, f"{key}.{name}" if key else name)
    else:
        yield key, json.dumps(value, ensure_ascii=False, default=str)


def _links(topology: Document) -> set[str]:
    agents = topology.get("agents", {})
    pairs = [(a, str(b)) for a in agents for b in agents[a].get("neighbours", ())]
    if topology.get("directed"):
        return {f"{a} -> {b}" for a, b in pairs}
    return {" - ".join(sorted(pair)) for pair in pairs}

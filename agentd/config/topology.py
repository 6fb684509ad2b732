"""Who may talk to whom, and the files that say so: native ones, and graphs of other formats."""

import ipaddress
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w
import webencodings

from agentd.config.document import MOST_DOCUMENT_BYTES, read_document
from agentd.errors import InputError, listing, suggestion
from agentd.inputs.binary import kind_of
from agentd.inputs.graphs.graph import Graph, require_few_links
from agentd.inputs.names import composed
from agentd.inputs.notes import leave_note, record_layout
from agentd.inputs.options import Options
from agentd.inputs.text import decode, read_bytes
from agentd.maths.graphs import components
from agentd.settings import Name, Settings, parse

FIRST_PORT = 7400
MOST_AGENTS = 10_000
LONGEST_NAME = 64
_NATIVE = re.compile(r"^[ \t]*(\[agents\b|agents[ \t]*[=.])", re.MULTILINE)


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @classmethod
    def parse(cls, text: str, place: str) -> "Address":
        found = re.fullmatch(r"(?:([A-Za-z0-9][\w.-]*)|\[([0-9a-fA-F:.]+)\]):([0-9]{1,5})", text)
        if re.fullmatch(r"\[[0-9a-fA-F:]+%.+\]:[0-9]+", text):
            problem = f"{text!r} has a zone, and link-local addresses with a zone are not supported"
            remedy = "Give a host name, or an address such as [fd00::1]:7400"
            raise InputError(place, problem, remedy)
        if not found or not 0 < int(found[3]) < 65536:
            raise InputError(place, f"{text!r} is not an address", 'Write it like "pi1.local:7400"')
        return cls(found[1] or found[2], int(found[3]))

    @property
    def ip(self) -> str | None:
        """Return the host as an IP address, or None if it must be looked up."""
        try:
            return "127.0.0.1" if self.host == "localhost" else str(ipaddress.ip_address(self.host))
        except ValueError:
            return None

    @property
    def is_loopback(self) -> bool:
        return self.ip is not None and ipaddress.ip_address(self.ip).is_loopback


def names_loopback(header: str) -> bool:
    """Say whether a request's Host is on loopback.

    A page from elsewhere can have its own name resolve to loopback, but cannot claim such a name.
    """
    return Address(re.sub(r":[0-9]*$", "", header.lower()).strip("[]"), 0).is_loopback


class Entry(Settings, frozen=True):
    """An `[agents.NAME]` table."""

    neighbours: tuple[Name, ...] = ()
    address: str | None = None
    ssh: str | None = None
    position: tuple[float, float] | None = None
    key: str | None = None


class _TopologyFile(Settings, frozen=True):
    agents: dict[str, Any]
    directed: bool = False


@dataclass(frozen=True)
class Topology:
    """Agents are numbered in the order of `names`."""

    source: str
    names: tuple[str, ...]
    neighbours: tuple[tuple[int, ...], ...]
    """Each agent sends to these agents."""
    entries: tuple[Entry, ...]
    directed: bool = False
    numbered: bool = False
    """A numbered topology was generated with a size, so its names mean nothing in the data."""
    notes: tuple[str, ...] = ()
    """These say what an import merged, renamed or left out."""

    @classmethod
    def of(
        cls,
        source: str,
        names: Sequence[str],
        links: Iterable[tuple[int, int]],
        entries: Sequence[Entry] = (),
        directed: bool = False,
        numbered: bool = False,
    ) -> "Topology":
        out: list[set[int]] = [set() for _ in names]
        for a, b in links:
            if a != b:
                out[a].add(b)
                if not directed:
                    out[b].add(a)
        neighbours = tuple(tuple(sorted(targets)) for targets in out)
        entries = tuple(entries) or (Entry(),) * len(names)
        return cls(source, tuple(names), neighbours, entries, directed, numbered)

    @cached_property
    def links(self) -> list[tuple[int, int]]:
        """List each link once."""
        pairs = ((a, b) for a, targets in enumerate(self.neighbours) for b in targets)
        return [(a, b) for a, b in pairs if self.directed or a < b]

    def named_links(self) -> list[tuple[str, str]]:
        return [(self.names[a], self.names[b]) for a, b in self.links]

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names)}

    def require_plain_names(self) -> None:
        """Real agents give their names to the user's programs, which make paths of them."""
        for name in self.names:
            if "/" in name or name in (".", ".."):
                problem = f"{name!r} would lead a path elsewhere, so only `sim` can take that name"
                raise InputError(f"{self.source}: agents", problem, "Rename that agent")

    def number(self, name: Name, place: object) -> int:
        if str(name) not in self.numbers:
            problem = f"the topology has no agent {str(name)!r}"
            raise InputError(place, problem, suggestion(name, self.names))
        return self.numbers[str(name)]

    def address(self, agent: int) -> Address:
        if (text := self.entries[agent].address) is None:
            return Address("127.0.0.1", FIRST_PORT + agent)
        return Address.parse(text, f"{self.source}: agents.{self.names[agent]}.address")

    def host(self, agent: int) -> str:
        """Name the agent's machine, as ssh takes it."""
        ssh = self.entries[agent].ssh
        return self.address(agent).host if ssh is None else ssh

    def rank_on_host(self, agent: int) -> int:
        """Count the earlier agents on this agent's machine. All of loopback is one machine."""

        def machine(other: int) -> str:
            is_here = self.entries[other].ssh is None and self.address(other).is_loopback
            return "" if is_here else self.host(other)

        return [machine(other) for other in range(agent)].count(machine(agent))

    def components(self) -> list[list[str]]:
        parts = components(dict(enumerate(self.neighbours)))
        return [[self.names[agent] for agent in part] for part in parts]

    def require_connected(self) -> None:
        if len(parts := self.components()) > 1:
            named = listing(f"{{{listing(part)}}}" for part in parts)
            problem = f"the topology is disconnected, with {len(parts)} components: {named}"
            largest = f"the largest, of {max(map(len, parts)):,} agents"
            remedy = f'Add links between them, or put "largest:" before the name to keep {largest}'
            if self.directed and len(self.undirected().components()) == 1:
                remedy = 'Put "undirected:" before the name if every arc is a link both ways'
            raise InputError(self.source, problem, remedy)

    def undirected(self) -> "Topology":
        both_ways = Topology.of(f"undirected:{self.source}", self.names, self.links, self.entries)
        return replace(both_ways, numbered=self.numbered, notes=self.notes)

    def largest_component(self) -> "Topology":
        """A tie goes to the component with the first agent."""
        names = max(self.components(), key=len)
        new = {self.numbers[name]: number for number, name in enumerate(names)}
        links = [(new[a], new[b]) for a, b in self.links if a in new and b in new]
        entries = [self.entries[agent] for agent in new]
        part = Topology.of(f"largest:{self.source}", names, links, entries, self.directed)
        outside = [name for name in self.names if name not in part.numbers]
        note = f"agents outside the largest component are left out: {listing(outside)}"
        notes = (*self.notes, note) if outside else self.notes
        return replace(part, numbered=self.numbered, notes=notes)

    def as_toml(self) -> str:
        """Write the native file. An undirected link is listed once, at its first agent."""
        agents = {}
        for agent, (name, entry) in enumerate(zip(self.names, self.entries, strict=True)):
            listed = [self.names[b] for b in self.neighbours[agent] if self.directed or agent < b]
            table = entry.as_table() | {"neighbours": listed}
            agents[name] = {key: value for key, value in table.items() if value}
        return tomli_w.dumps({"directed": self.directed, "agents": agents})


def is_name(name: str) -> bool:
    return 0 < len(name) <= LONGEST_NAME and name.isprintable()


def require_names(names: Sequence[str], path: Path) -> None:
    if not 1 <= len(names) <= MOST_AGENTS:
        problem = f"it has {len(names):,} agents"
        raise InputError(path, problem, f"Give from 1 to {MOST_AGENTS:,} agents")
    for name in names:
        if not is_name(name):
            remedy = f"Use 1 to {LONGEST_NAME} printable characters"
            raise InputError(f"{path}: agents", f"{name[:100]!r} cannot be a name", remedy)


def read_topology(path: Path) -> Topology:
    file = parse(_TopologyFile, read_document(path), path)
    require_names(list(file.agents), path)
    entries = [parse(Entry, table, path, f"agents.{name}.") for name, table in file.agents.items()]
    require_few_links(sum(len(entry.neighbours) for entry in entries), path)

    record_layout(path, "a native topology")
    bare = Topology.of(str(path), list(file.agents), [], entries)
    links = []
    listeners: dict[Address, str] = {}
    for agent, name in enumerate(bare.names):
        place = f"{path}: agents.{name}"
        links += [(agent, bare.number(b, f"{place}.neighbours")) for b in entries[agent].neighbours]
        if name in map(str, entries[agent].neighbours):
            raise InputError(f"{place}.neighbours", "it lists itself", "Remove it from the list")
        if (other := listeners.setdefault(bare.address(agent), name)) != name:
            problem = f"{other} listens on {bare.address(agent)} too"
            raise InputError(f"{place}.address", problem, "Give each agent a port of its own")
    return Topology.of(str(path), bare.names, links, entries, file.directed)


def import_topology(path: Path, directed: bool = False) -> Topology:
    """Read a file of any format. In a foreign one a name is a label, and never an address.

    `directed` is for tables, which cannot say so themselves.
    """
    try:
        if not (graph := _graph_in(path, directed)):
            return read_topology(path)
    except RecursionError:
        raise InputError(path, "it is too deeply nested", "Check that it is a graph") from None
    graph.directed |= directed
    if graph.form:
        record_layout(path, graph.form, *graph.roles)
    pair = tuple if graph.directed else frozenset
    if lost := {pair((a, b)) for a, b in graph.dead if a != b} - {*map(pair, graph.edges)}:
        leave_note(path, f"pairs of quality 0 are no links: {len(lost):,}")
    return _topology_of(graph, f"directed:{path}" if directed else str(path))


def _graph_in(path: Path, directed: bool) -> Graph | None:
    """Return None for a native file."""
    raw = read_bytes(path, MOST_DOCUMENT_BYTES)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix == ".toml" and not (directed or kind_of(raw)):
        return None
    # A deployed daemon has a native file, and so never loads these.
    from agentd.inputs.graphs.detection import BY_SUFFIX, parser_for
    from agentd.inputs.graphs.edges import parse_table
    from agentd.inputs.graphs.xml import declared_encoding

    if kind_of(raw):
        return parse_table(raw, path, directed)
    encoding = name if (name := declared_encoding(raw)) and webencodings.lookup(name) else None
    text = composed(decode(raw, path, Options(encoding=encoding, has_keys=False)))
    is_native = suffix == ".toml" or (suffix not in BY_SUFFIX and _NATIVE.search(text))
    parser = None if is_native else parser_for(suffix, text, path)
    if not (is_native or parser):
        return parse_table(text, path, directed)
    if directed:
        problem = "this format says for itself whether it is directed"
        raise InputError(path, problem, 'Remove "directed:", which is for edge lists and matrices')
    return parser(text, path) if parser else None


def _topology_of(graph: Graph, source: str) -> Topology:
    number = {node: n for n, node in enumerate(graph.labels)}
    if strays := dict.fromkeys(end for edge in graph.edges for end in edge if end not in number):
        problem = f"edges end at nodes that are not listed: {listing(strays)}"
        raise InputError(graph.path, problem, "Add those nodes, or remove the edges")
    names, renamed = _names(graph)
    require_names(names, graph.path)
    links = [(number[a], number[b]) for a, b in graph.edges]
    topology = Topology.of(source, names, links, directed=graph.directed)

    loops = sum(a == b for a, b in links)
    changes = {
        "repeated labels get their node's id": listing(renamed),
        "edges that repeat a link are merged": len(links) - loops - len(topology.links),
        "edges from a node to itself are left out": loops,
    }
    notes = tuple(f"{change}: {extent}" for change, extent in changes.items() if extent)
    return replace(topology, notes=notes)


def _names(graph: Graph) -> tuple[list[str], list[str]]:
    """Return a distinct name for each node, and those names that are not just a label."""
    wanted = {
        node: label if is_name(label) else composed(node) for node, label in graph.labels.items()
    }
    uses = Counter(wanted.values())
    taken = set(uses)
    names, renamed = [], []
    for node, name in wanted.items():
        if uses[name] > 1:
            while name in taken:
                name = f"{name}-{node}"
            taken.add(name)
            renamed.append(name)
        names.append(name)
    return names, renamed

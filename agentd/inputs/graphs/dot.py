"""Graphviz's DOT. Agents are named by the nodes' ids."""

import itertools
import re
from pathlib import Path

from agentd.errors import InputError
from agentd.inputs.graphs.graph import Graph, require_few_links
from agentd.inputs.graphs.routers import ReportedArc, from_vis, is_vis

# To Graphviz, all that is not ASCII is a letter.
_BARE = r"-?(?:[\w.]|[^\s\0-\x7f])+"
_TOKEN = re.compile(
    r"(?P<skip>\s+|//[^\n]*|#[^\n]*|/\*.*?(?:\*/|\Z))"
    rf'|"(?:[^"\\]|\\.)*+"|--|->|{_BARE}|.',
    re.DOTALL,
)
_ID = re.compile(rf'".*"|{_BARE}', re.DOTALL)


def parse_dot(text: str, path: Path) -> Graph:
    parser = _Parser(_Tokens(text, path), path)
    clusters = {scope[-1]: list(nodes) for scope, nodes in parser.subgraphs.items() if scope}
    if parser.is_directed and is_vis(parser.arcs, clusters, parser.has_interfaces):
        return from_vis(path, list(parser.nodes), parser.arcs, clusters)
    graph = Graph(path, "DOT", parser.is_directed, dict.fromkeys(parser.nodes, ""))
    for arc in parser.arcs:
        graph.connect(*arc)
    return graph


class _Tokens:
    def __init__(self, text: str, path: Path) -> None:
        self._text, self._path, self._start = text, path, 0
        self.ahead = ""
        """This is the next token. It is empty at the end."""
        self._seek(0)

    def take(self) -> str:
        token = self.ahead
        self._seek(self._start + len(token))
        return token

    def take_nested(self, opening: str, closing: str) -> str:
        """Take the raw text between the bracket that is ahead and the one that closes it."""
        start, depth = self._start, 0
        for bracket in re.compile(f"[{opening}{closing}]").finditer(self._text, start):
            depth += 1 if bracket[0] == opening else -1
            if depth == 0:
                self._seek(bracket.end())
                return self._text[start + 1 : bracket.start()]
        raise self.unexpected(f"text that {closing!r} closes")

    def accept(self, *choices: str) -> bool:
        """Take the next token if it is one of these, in any case."""
        return self.ahead.lower() in choices and bool(self.take())

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise self.unexpected(repr(token))

    def unexpected(self, wanted: str) -> InputError:
        line = self._text.count("\n", 0, self._start) + 1
        found = repr(self.ahead[:40]) if self.ahead else "the end"
        problem = f"this is not DOT: {wanted} should come here, not {found}"
        return InputError(f"{self._path}, line {line}", problem, "Export the graph again")

    def _seek(self, position: int) -> None:
        while (match := _TOKEN.match(self._text, position)) and match["skip"]:
            position = match.end()
        self.ahead, self._start = match[0] if match else "", position


class _Parser:
    def __init__(self, tokens: _Tokens, path: Path) -> None:
        self._tokens, self._path = tokens, path
        self.nodes: dict[str, None] = {}
        self.arcs: list[ReportedArc] = []
        self.subgraphs: dict[tuple[str, ...], dict[str, None]] = {}
        """This has each subgraph's nodes, under the names of those around it and its own."""
        self.has_interfaces = False
        """This is True if a node has the double outline that batman-adv gives an interface."""
        tokens.accept("strict")
        self.is_directed = tokens.accept("digraph")
        if not self.is_directed:
            tokens.expect("graph")
        if tokens.ahead != "{":
            _identifier(tokens)
        self._statements(())
        if tokens.ahead:
            raise tokens.unexpected("the end")

    def _statements(self, scope: tuple[str, ...]) -> list[str]:
        """Parse a block in braces. Return its nodes, and those of earlier blocks of its name."""
        tokens, nodes = self._tokens, self.subgraphs.setdefault(scope, {})
        tokens.expect("{")
        while not tokens.accept("}"):
            ends = [] if tokens.accept("graph", "node", "edge") else self._chain(scope)
            attributes = _attributes(tokens)
            self.has_interfaces |= attributes.get("peripheries") == "2"
            for sources, targets in itertools.pairwise(ends):
                require_few_links(len(self.arcs) + len(sources) * len(targets), self._path)
                self.arcs += [(a, b, attributes) for a, b in itertools.product(sources, targets)]
            nodes |= dict.fromkeys(itertools.chain(*ends))
            tokens.accept(";", ",")
        return list(nodes)

    def _chain(self, scope: tuple[str, ...]) -> list[list[str]]:
        """Parse one end, or several with edges between them: a -- b -- {c d}."""
        ends = [self._end(scope)]
        while self._tokens.ahead in ("--", "->"):
            self._tokens.expect("->" if self.is_directed else "--")
            ends.append(self._end(scope))
        return ends

    def _end(self, scope: tuple[str, ...]) -> list[str]:
        """Parse the nodes of a subgraph or a list like a, b. A setting like rankdir=LR has none."""
        tokens = self._tokens
        if tokens.accept("subgraph") or tokens.ahead == "{":
            name = f"\0{len(self.subgraphs)}" if tokens.ahead == "{" else _identifier(tokens)
            if tokens.ahead != "{" and (*scope, name) in self.subgraphs:
                return list(self.subgraphs[*scope, name])
            return self._statements((*scope, name))
        nodes: list[str] = []
        while not nodes or tokens.accept(","):
            nodes.append(_identifier(tokens))
            if tokens.accept("="):
                _identifier(tokens)
                return []
            self.nodes[nodes[-1]] = None
            while tokens.accept(":"):
                _identifier(tokens)  # Skip a port.
        return nodes


def _attributes(tokens: _Tokens) -> dict[str, str]:
    attributes = {}
    while tokens.accept("["):
        while not tokens.accept("]"):
            if not tokens.accept(",", ";"):
                key = _identifier(tokens)
                attributes[key] = _identifier(tokens) if tokens.accept("=") else "true"
    return attributes


def _identifier(tokens: _Tokens) -> str:
    if tokens.ahead == "<":
        return tokens.take_nested("<", ">")
    if not _ID.fullmatch(tokens.ahead):
        raise tokens.unexpected("a name")
    token = tokens.take()
    if not token.startswith('"'):
        return token
    name = token[1:-1].replace('\\"', '"').replace("\\\n", "")
    return name + _identifier(tokens) if tokens.accept("+") else name

"""Graphviz's DOT. Agents are named by the nodes' ids, and attributes are passed over."""

import itertools
import re
from pathlib import Path

from agentd.formats.graphs.graph import Graph
from agentd.formats.graphs.tokens import Tokens

_TOKEN = re.compile(
    r"(?P<skip>\s+|//[^\n]*|#[^\n]*|/\*.*?(?:\*/|\Z))"
    r'|"(?:[^"\\]|\\.)*+"|--|->|-?[\w.]+|.',
    re.DOTALL,
)
_ID = re.compile(r'".*"|-?[\w.]+', re.DOTALL)


def parse_dot(text: str, path: Path) -> Graph:
    tokens = Tokens(_TOKEN, text, path, "DOT")
    tokens.accept("strict")
    graph = Graph(path, directed=tokens.accept("digraph"))
    if not graph.directed:
        tokens.expect("graph")
    _block(tokens, graph)
    if tokens.ahead:
        raise tokens.unexpected("the end")
    return graph


def _block(tokens: Tokens, graph: Graph) -> list[str]:
    """Statements in braces, perhaps after a name. Returns the nodes among them."""
    if tokens.ahead != "{":
        _identifier(tokens)
    tokens.expect("{")
    nodes = []
    while not tokens.accept("}"):
        if not tokens.accept("graph", "node", "edge"):
            nodes += _chain(tokens, graph)
        _skip_attributes(tokens)
        tokens.accept(";", ",")
    return list(dict.fromkeys(nodes))


def _chain(tokens: Tokens, graph: Graph) -> list[str]:
    """One end, or several with edges between them: a -- b -- {c d}."""
    ends = [_end(tokens, graph)]
    while tokens.ahead in ("--", "->"):
        tokens.expect("->" if graph.directed else "--")
        ends.append(_end(tokens, graph))
    for sources, targets in itertools.pairwise(ends):
        for source, target in itertools.product(sources, targets):
            graph.connect(source, target)
    return list(itertools.chain.from_iterable(ends))


def _end(tokens: Tokens, graph: Graph) -> list[str]:
    """The nodes of a subgraph or of a list such as a, b. A setting such as rankdir=LR has none."""
    if tokens.accept("subgraph") or tokens.ahead == "{":
        return _block(tokens, graph)
    nodes: list[str] = []
    while not nodes or tokens.accept(","):
        nodes.append(_identifier(tokens))
        if tokens.accept("="):
            _identifier(tokens)
            return []
        graph.mention(nodes[-1])
        while tokens.accept(":"):
            _identifier(tokens)  # A port.
    return nodes


def _skip_attributes(tokens: Tokens) -> None:
    while tokens.accept("["):
        while not tokens.accept("]"):
            if not tokens.accept(",", ";", "="):
                _identifier(tokens)


def _identifier(tokens: Tokens) -> str:
    if tokens.ahead == "<":
        return tokens.take_nested("<", ">")
    if not _ID.fullmatch(tokens.ahead):
        raise tokens.unexpected("a name")
    token = tokens.take()
    if not token.startswith('"'):
        return token
    name = token[1:-1].replace('\\"', '"').replace("\\\n", "")
    return name + _identifier(tokens) if tokens.accept("+") else name

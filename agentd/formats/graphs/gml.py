"""GML: keys with values, where a value is a number, a string or a list of the same in brackets."""

import html
import re
from pathlib import Path

from agentd.errors import InputError
from agentd.formats.graphs.graph import Graph
from agentd.formats.graphs.tokens import Tokens

_TOKEN = re.compile(r'(?P<skip>\s+|#[^\n]*)|"[^"]*"|[^\s\[\]"]+|.')
# Only with its semicolon, so that a bare & as in "R&notes" stays.
_ENTITY = re.compile(r"&#?\w{1,10};")

_Pairs = list[tuple[str, "str | _Pairs"]]


def parse_gml(text: str, path: Path) -> Graph:
    graphs = _lists(_pairs(Tokens(_TOKEN, text, path, "GML"), until=""), "graph")
    if len(graphs) != 1:
        raise InputError(path, f"it has {len(graphs)} graphs", "Give one graph [ ... ]")
    graph = Graph(path, "GML", directed=_text(graphs[0], "directed") == "1")
    for node in _lists(graphs[0], "node"):
        graph.declare(_text(node, "id"), _text(node, "label") or "")
    for edge in _lists(graphs[0], "edge"):
        attributes = {key: _text(edge, key) for key, _ in edge}
        graph.connect(_text(edge, "source"), _text(edge, "target"), attributes)
    return graph


def _pairs(tokens: Tokens, until: str) -> _Pairs:
    pairs: _Pairs = []
    while tokens.ahead != until:
        if not tokens.ahead.isidentifier():
            raise tokens.unexpected("a key")
        key = tokens.take().lower()
        if tokens.ahead in ("", "]", '"'):
            raise tokens.unexpected("a value")
        pairs.append((key, _pairs(tokens, "]") if tokens.accept("[") else tokens.take()))
    tokens.take()
    return pairs


def _lists(pairs: _Pairs, key: str) -> list[_Pairs]:
    return [value for name, value in pairs if name == key and isinstance(value, list)]


def _text(pairs: _Pairs, key: str) -> str | None:
    for name, value in pairs:
        if name == key and isinstance(value, str):
            return _ENTITY.sub(lambda entity: html.unescape(entity[0]), value.strip('"'))
    return None

"""Which format a graph is in, by its file's suffix or else by its content."""

import re
from collections.abc import Callable
from pathlib import Path

from agentd.formats.graphs.dot import parse_dot
from agentd.formats.graphs.edges import parse_edges
from agentd.formats.graphs.gml import parse_gml
from agentd.formats.graphs.graph import Graph
from agentd.formats.graphs.graphml import parse_graphml
from agentd.formats.graphs.netjson import parse_netjson

Parser = Callable[[str, Path], Graph]
BY_SUFFIX: dict[str, Parser] = {
    ".graphml": parse_graphml,
    ".gml": parse_gml,
    ".dot": parse_dot,
    ".gv": parse_dot,
    ".json": parse_netjson,
}
_BY_CONTENT: dict[str, Parser] = {
    r"\A\s*<": parse_graphml,
    r"\A\s*\{": parse_netjson,
    r"^[ \t]*(?i:(strict +)?(di)?graph)\b[^{\[\n]*\n?\{": parse_dot,
    r"^[ \t]*graph\s*\[": parse_gml,
}


def parser_for(suffix: str, text: str) -> Parser:
    """What is in no other format is taken for an edge list."""
    fitting = (one for sign, one in _BY_CONTENT.items() if re.search(sign, text, re.MULTILINE))
    return BY_SUFFIX.get(suffix) or next(fitting, parse_edges)

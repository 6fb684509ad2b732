"""Which format a graph is in, by its content or else by its file's suffix."""

import re
from collections.abc import Callable
from pathlib import Path

from agentd.errors import InputError
from agentd.formats.graphs.dot import parse_dot
from agentd.formats.graphs.gexf import parse_gexf
from agentd.formats.graphs.gml import parse_gml
from agentd.formats.graphs.graph import Graph
from agentd.formats.graphs.graphml import parse_graphml
from agentd.formats.graphs.node_link import parse_json
from agentd.formats.graphs.routers import parse_olsr_tables

Parser = Callable[[str, Path], Graph]
BY_SUFFIX: dict[str, Parser] = {
    ".graphml": parse_graphml,
    ".gexf": parse_gexf,
    ".gml": parse_gml,
    ".dot": parse_dot,
    ".gv": parse_dot,
    ".json": parse_json,
}
# These two are often saved under each other's suffix.
_BY_ROOT: dict[str, Parser] = {"gexf": parse_gexf, "graphml": parse_graphml}
_BY_CONTENT: dict[str, Parser] = {
    r"\A\s*<": parse_graphml,
    r"\A\s*(\[\s*)?\{": parse_json,
    r"^[ \t]*(?i:(strict +)?(di)?graph)\b[^{\[\n]*\n?\{": parse_dot,
    r"^[ \t]*graph\s*\[": parse_gml,
    r"^Table: *(Links|Topology)": parse_olsr_tables,
}
_UNREAD = {
    r"^Topology: *\(": "BRITE's",
    r"^\*(?i:vertices) +\d": "Pajek's",
    r"^p +(edge|col|sp|max|min) +\d+ +\d": "DIMACS's",
    r"^\?SNDlib|^NODES \(": "SNDlib's",
    r"^\[B\.A\.T\.M\.A\.N\.": "that of batctl, which knows only one router's view",
}


def parser_for(suffix: str, text: str, path: Path) -> Parser | None:
    """None for what can only be a table."""
    if root := re.match(r"\s*(?:<[?!][^>]*>\s*)*<(gexf|graphml)\b", text):
        return _BY_ROOT[root[1]]
    fitting = (one for sign, one in _BY_CONTENT.items() if re.search(sign, text, re.MULTILINE))
    if parser := BY_SUFFIX.get(suffix) or next(fitting, None):
        return parser
    for sign, owner in _UNREAD.items():
        if re.search(sign, text, re.MULTILINE):
            problem = f"this is no topology in a known format; it looks like {owner}"
            raise InputError(path, problem, "Convert it to GraphML, or to two names on each row")
    return None

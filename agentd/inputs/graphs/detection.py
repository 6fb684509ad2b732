"""The choice of a graph's parser, by the file's suffix or else by its content."""

import re
from collections.abc import Callable
from pathlib import Path

from agentd.errors import InputError
from agentd.inputs.graphs.dot import parse_dot
from agentd.inputs.graphs.graph import Graph
from agentd.inputs.graphs.node_link import parse_json
from agentd.inputs.graphs.routers import parse_olsr_tables
from agentd.inputs.graphs.xml import parse_xml
from agentd.inputs.tables.dialect import is_described


def parse_gml(text: str, path: Path) -> Graph:
    import networkx as nx  # It would cost every daemon 17 MB.

    # Published files have parallel edges without saying so, and igraph spells NaN in its own way.
    text = re.sub(r"(?m)^(?![ \t]*#)([^\"\n]*?\bgraph\s*\[)", r"\1 multigraph 1 ", text, count=1)
    text = re.sub(r"(?m)(?<=\w )-?(NaN|Inf)$", "NAN", text)
    try:
        read = nx.parse_gml(text, label="id")
    except (nx.NetworkXError, ValueError, TypeError, AttributeError, IndexError) as error:
        problem = f"this is not GML ({' '.join(str(error).split())[:200]})"
        raise InputError(path, problem, "Export the graph again") from None
    graph = Graph(path, "GML", read.is_directed())
    for node, label in read.nodes(data="label", default=""):
        graph.declare(str(node), str(label))
    for source, target, attributes in read.edges(data=True):
        graph.connect(str(source), str(target), attributes)
    return graph


Parser = Callable[[str, Path], Graph]
BY_SUFFIX: dict[str, Parser] = {
    ".graphml": parse_xml,
    ".gexf": parse_xml,
    ".gml": parse_gml,
    ".dot": parse_dot,
    ".gv": parse_dot,
    ".json": parse_json,
}
_BY_CONTENT: dict[str, Parser] = {
    r"\A\s*<": parse_xml,
    r"\A\s*(\[\s*)?\{": parse_json,
    r"^[ \t]*(?i:(strict +)?(di)?graph)\b[^{\[\n]*\n?\{": parse_dot,
    r"^[ \t]*graph\s*\[": parse_gml,
    r"^Table: *(Links|Topology)": parse_olsr_tables,
}
_UNREAD = {
    r"^Topology: *\(": "BRITE's",
    r"^\*(?i:vertices) +\d": "Pajek's",
    r"^p +(edge|col|sp|max|min) +\d+ +\d": "DIMACS's",
    r"^NODE_COORD_SECTION|^EDGE_WEIGHT_SECTION": "TSPLIB's",
    r"^\?SNDlib|^NODES \(": "SNDlib's",
    r"^\[B\.A\.T\.M\.A\.N\.": "that of batctl, which knows only one router's view",
}


def parser_for(suffix: str, text: str, path: Path) -> Parser | None:
    """Return None if the text can only be a table."""
    if '"ieeeAddr"' in text:
        remedy = "Ask it for the type graphviz, and put undirected: before that file's name"
        raise InputError(path, "this is the raw map of Zigbee2MQTT, which is not read", remedy)
    fitting = (parser for sign, parser in _BY_CONTENT.items() if re.search(sign, text, re.M))
    if not is_described(text) and (parser := BY_SUFFIX.get(suffix) or next(fitting, None)):
        return parser
    for sign, owner in _UNREAD.items():
        if re.search(sign, text, re.MULTILINE):
            problem = f"this is no topology in a known format; it looks like {owner}"
            raise InputError(path, problem, "Convert it to GraphML, or to two names on each row")
    return None

"""GML, as networkx reads it."""

import re
from pathlib import Path

from agentd.errors import InputError
from agentd.inputs.graphs.graph import Graph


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

"""Topologies from other tools' files, with a module for each format.

Only names and links are taken. A name is a label, never an address, whatever it looks like.
The parsers are small ones of our own: every agent reads its topology at start-up, and networkx
would cost each 17 MB and still refuse the parallel edges of published GML files.
"""

import re
from collections.abc import Callable
from pathlib import Path

from agentd.config.document import MOST_DOCUMENT_BYTES
from agentd.config.imports.dot import parse_dot
from agentd.config.imports.drawing import Drawing
from agentd.config.imports.edges import parse_edges
from agentd.config.imports.gml import parse_gml
from agentd.config.imports.graphml import parse_graphml, recoded
from agentd.config.imports.netjson import parse_netjson
from agentd.config.topology import Topology, read_topology
from agentd.errors import InputError
from agentd.files import decode, read_bytes

_Parser = Callable[[str, Path], Drawing]

_BY_SUFFIX: dict[str, _Parser] = {
    ".graphml": parse_graphml,
    ".gml": parse_gml,
    ".dot": parse_dot,
    ".gv": parse_dot,
    ".json": parse_netjson,
}
_BY_CONTENT: dict[str, _Parser] = {
    r"\A\s*<": parse_graphml,
    r"\A\s*\{": parse_netjson,
    r"^[ \t]*(?i:(strict +)?(di)?graph)\b[^{\[\n]*\n?\{": parse_dot,
    r"^[ \t]*graph\s*\[": parse_gml,
}
_NATIVE = re.compile(r"^[ \t]*(\[agents\b|agents[ \t]*[=.])", re.MULTILINE)


def import_topology(path: Path, directed: bool = False) -> Topology:
    """Read a file of any format. `directed` is for edge lists, which cannot say so themselves."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    text, notes = decode(recoded(read_bytes(path, MOST_DOCUMENT_BYTES)), path)
    is_native = suffix == ".toml" or (suffix not in _BY_SUFFIX and _NATIVE.search(text))
    parser = None if is_native else _BY_SUFFIX.get(suffix) or _recognise(text)
    if directed and parser is not parse_edges:
        problem = "this format says for itself whether it is directed"
        raise InputError(path, problem, 'Remove "directed:", which is for edge lists')
    if parser is None:
        return read_topology(path)
    try:
        drawing = parser(text, path)
    except RecursionError:
        raise InputError(path, "it is too deeply nested", "Check that it is a graph") from None
    drawing.directed |= directed
    return drawing.topology(f"{'directed:' * directed}{path}", notes)


def _recognise(text: str) -> _Parser:
    fitting = (one for sign, one in _BY_CONTENT.items() if re.search(sign, text, re.MULTILINE))
    return next(fitting, parse_edges)

"""What GraphML and GEXF have in common."""

import re
from pathlib import Path
from xml.etree import ElementTree

from agentd.errors import InputError

_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["']([\w-]+)["']""")


def recoded(raw: bytes) -> bytes:
    """XML that declares its encoding truly, as UTF-8. Anything else as it is."""
    try:
        declared = _DECLARED_ENCODING.match(raw)
        return raw.decode(declared[1].decode()).encode() if declared else raw
    except (LookupError, UnicodeError):
        return raw


def parse_xml(text: str, path: Path) -> ElementTree.Element:
    # Entities can expand a few lines to gigabytes, and no graph needs them.
    if "<!ENTITY" in text:
        raise InputError(path, "it declares XML entities", "Remove the DOCTYPE")
    try:
        return ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(path, f"this is not XML ({error})", "Export the graph again") from None

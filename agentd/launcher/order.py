"""Starting the launcher's own process, and what it is told on its standard input."""

import datetime
import json
import sys
from pathlib import Path
from typing import Any

from agentd.errors import InputError

# With -P, a user's random.py in the current folder is not taken for the standard one.
LAUNCHER = sys.executable, "-P", "-m", "agentd.launcher"
_TYPE_KEY = "agentd.datetime"


def encode_order(document: dict[str, Any], path: Path, folder: Path, in_namespaces: bool) -> str:
    return json.dumps([document, path, folder, in_namespaces, sys.path], default=_encode)


def follow_order(text: str) -> tuple[dict[str, Any], Path, Path, bool]:
    """Return what `encode_order` was given, and let plug-ins import what they could there."""
    document, path, folder, in_namespaces, search_path = json.loads(text, object_hook=_decode)
    sys.path += [entry for entry in search_path if entry not in sys.path]
    return document, Path(path), Path(folder), in_namespaces


def _encode(value: object) -> object:
    if isinstance(value, Path):
        return str(value)
    for kind in (datetime.datetime, datetime.date, datetime.time):
        if isinstance(value, kind):
            return {_TYPE_KEY: kind.__name__, "text": value.isoformat()}
    remedy = 'Put it in a file and name it like "my_file.py:MyWorkload", or use simulate'
    raise InputError(value, "other processes cannot be given a Python object", remedy)


def _decode(table: dict[str, Any]) -> object:
    kind = table.get(_TYPE_KEY)
    return getattr(datetime, kind).fromisoformat(table["text"]) if kind else table

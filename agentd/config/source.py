"""A launch as Python gives it: a path, a bundled name or a dict."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from agentd.config.document import check_format
from agentd.config.launch import Launch, build_launch, change_launch, read_launch

LaunchSource = Mapping[str, Any] | str | os.PathLike[str]


def load_source(source: LaunchSource, changes: Mapping[str, Any] | None) -> Launch:
    if isinstance(source, Mapping):
        document, path = check_format(_plain(source), "<dict>"), Path("<dict>")
    else:
        document, path = read_launch(os.fspath(source))
    change_launch(document, [(key, _plain(value)) for key, value in (changes or {}).items()], path)
    return build_launch(document, path)


def _plain(value: Any) -> Any:
    """Return a copy, with paths and numpy's numbers as they would be in a file."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value

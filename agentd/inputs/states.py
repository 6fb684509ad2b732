"""A growing file of JSON lines, each of which is an observation."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from agentd.errors import InputError
from agentd.inputs.follower import Follower
from agentd.inputs.options import Options
from agentd.inputs.tables import Rule

NumberedState = tuple[int, dict[str, Any]]


class _StateReader:
    table = None

    def __init__(self, path: Path) -> None:
        self._path = path

    def read(self, line: str, number: int) -> Iterator[tuple[int, NumberedState]]:
        if not line.strip():
            return
        try:
            state = msgspec.json.decode(line, type=dict[str, Any])
        except (msgspec.DecodeError, RecursionError):
            place, remedy = f"{self._path}, line {number}", 'Write one a line, as {"x": 1}'
            raise InputError(place, "this is no JSON object", remedy) from None
        yield number, (number, state)


def follow_states(path: Path) -> Follower[NumberedState]:
    return Follower(path, Options({}), Rule(()), lambda _: _StateReader(path), reads_rotated=False)

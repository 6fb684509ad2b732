"""The columns of `runs.csv`: agentd's own, and those that the user's `measure` adds."""

import numbers
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np

from agentd.config.importer import call
from agentd.config.plugins import from_file, plugin_file
from agentd.errors import InputError
from agentd.launcher.api import Result
from agentd.results.result import COSTS

MEASURES = (
    *("value", "bound", "mean_value", "settled_value", "share_of_greedy"),
    *("rounds", "messages", "bytes", "protocol_messages", "protocol_bytes"),
    *("seconds", "startup_seconds", "held_value", "held_share", "held_share_of_greedy", *COSTS),
)
GROUPS = ("baselines", "details", "estimates")
# A variance needs the square of a figure, which must be a float too.
LARGEST = 1e150
_LABELS = "series", "seed", "repeat", "status", "reason", "disturbed", "command", "run"


def is_built_in(column: str) -> bool:
    return column in MEASURES or column.partition(".")[0] in GROUPS


@dataclass(frozen=True)
class UserMeasure:
    """The function that a sweep's `measure` names. Each worker imports it for itself."""

    chosen: str
    sweep: Path
    axes: tuple[str, ...]
    """These keys of the grid are columns too."""

    def check(self) -> None:
        if not plugin_file(self.chosen, self.sweep.parent):
            remedy = 'Write it like "my_file.py:my_function"'
            raise InputError(self._place, f"{self.chosen!r} names no function in a file", remedy)
        if not callable(from_file(self.chosen, self.sweep.parent, self._place)):
            remedy = "Name one that takes an agentd.Result and returns a dict"
            raise InputError(self._place, f"{self.chosen} is not a function", remedy)

    def columns(self, result: Result) -> dict[str, int | float]:
        file = plugin_file(self.chosen, self.sweep.parent)
        assert file
        returned = call(file, from_file(self.chosen, self.sweep.parent, self._place), result)
        if not isinstance(returned, Mapping):
            raise self._refusal(reprlib.repr(returned), 'Return a dict such as {"ratio": 0.9}')
        return {str(name): self._checked(name, figure) for name, figure in returned.items()}

    def _checked(self, name: object, figure: object) -> int | float:
        if not (isinstance(name, str) and name.strip()):
            raise self._refusal(f"a column called {name!r}", "Name it with a word")
        if is_built_in(name) or name in (*_LABELS, *self.axes):
            raise self._refusal(f"{name!r}, a name that runs.csv has a use for", "Choose another")
        if isinstance(figure, numbers.Integral | np.bool_) and abs(int(figure)) < 2**63:
            return int(figure)
        if (
            isinstance(figure, numbers.Real) and abs(cast(float, figure)) < LARGEST
        ):  # NaN fails this too.
            return float(figure)
        remedy = "Return a finite number, or leave the column out for such a run"
        raise self._refusal(f"{reprlib.repr(figure)} as {name!r}", remedy)

    def _refusal(self, returned: str, remedy: str) -> InputError:
        return InputError(self._place, f"{self.chosen} returned {returned}", remedy)

    @property
    def _place(self) -> str:
        return f"{self.sweep}: measure"

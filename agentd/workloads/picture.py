"""What the report needs to draw a workload.

`describe` runs with the data at hand, and its small answer goes into `result.json` as `scene`. The
file of `report/scenes/` that is named after its `kind` needs only that, so an output folder can be
drawn anywhere.
"""

from collections.abc import Collection, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from agentd.maths.arrays import Ints, Mask
from agentd.workloads.capabilities import Capability

MOST_THINGS = 400

Description = dict[str, Any]


class Subject(NamedTuple):
    """The state to draw, as it is at the end of a run."""

    elements: Sequence[str]
    chosen: Mask
    owners: Ints
    agents: Sequence[str]
    positions: Sequence[tuple[float, float] | None]
    """Each agent has a position if the user has given one."""
    selection: Collection[str]
    """These are names. With an open catalogue, they are not among the `elements`."""


class Picture(Capability):
    """The ground set, for a workload that offers no picture of its own."""

    kind: ClassVar[str] = "elements"

    def describe(self, subject: Subject) -> Description:
        shown = chosen_first(subject.chosen, MOST_THINGS)
        return {
            "count": len(subject.elements),
            "elements": [subject.elements[n] for n in shown],
            "owners": [subject.agents[subject.owners[n]] for n in shown],
        }


def chosen_first(chosen: Mask, most: int) -> list[int]:
    """Return at most `most` indices in order, and leave out the unchosen ones first."""
    return sorted(np.argsort(~chosen, kind="stable")[:most].tolist())

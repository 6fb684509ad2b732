"""The report's picture of a workload, in two steps.

`describe` runs with the data at hand, and its small answer goes into `result.json` as `scene`.
`draw` needs only that, so an output folder can be drawn anywhere.
"""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from agentd.figures.frame import Frame
from agentd.maths.arrays import Ints, Mask
from agentd.workloads.capabilities import Capability

if TYPE_CHECKING:
    from agentd.figures.drawing import Drawing

MOST_THINGS = 400

Description = dict[str, Any]


class Subject(NamedTuple):
    """The end of a run."""

    elements: Sequence[str]
    chosen: Mask
    owners: Ints
    agents: Sequence[str]
    positions: Sequence[tuple[float, float] | None]
    """By agent, where the user has given them."""
    selection: Collection[str]
    """By name. With an open catalogue, those are not among the `elements`."""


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

    @staticmethod
    def draw(description: Description, frames: Sequence[Frame]) -> "Drawing":
        """matplotlib is an extra, and an agent never loads it. So this imports what draws."""
        from agentd.workloads.drawing import draw

        return draw(description, frames)

    @staticmethod
    def of_kind(kind: str) -> "type[Picture] | None":
        kinds: list[type[Picture]] = [Picture, *Picture.__subclasses__()]
        return next((one for one in kinds if one.kind == kind), None)


def chosen_first(chosen: Mask, most: int) -> list[int]:
    """Where things must be left out, those that were selected stay."""
    return sorted(np.argsort(~chosen, kind="stable")[:most].tolist())

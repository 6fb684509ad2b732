"""What a picture of the caches needs: the names of its rows and columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from agentd.figures.frame import Frame
from agentd.workloads.picture import Description, Picture, Subject, chosen_first

if TYPE_CHECKING:
    from agentd.figures.drawing import Drawing

MOST_CACHES, MOST_FILES = 150, 40


@dataclass(frozen=True)
class CachesPicture(Picture):
    kind = "caches"

    caches: Sequence[str]
    files: Sequence[str]

    def describe(self, subject: Subject) -> Description:
        copies = subject.chosen.reshape(len(self.caches), -1).sum(axis=0)
        shown = chosen_first(copies > 0, MOST_FILES)
        return {
            "count": len(subject.elements),
            "caches": list(self.caches[:MOST_CACHES]),
            "files": [self.files[n] for n in shown],
        }

    @staticmethod
    def draw(description: Description, frames: Sequence[Frame]) -> "Drawing":
        from agentd.workloads.caching.drawing import draw

        return draw(description, frames)

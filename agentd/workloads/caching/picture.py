"""What a picture of the caches needs: the names of its rows and columns."""

from collections import Counter
from dataclasses import dataclass

from agentd.workloads.locality import Locality
from agentd.workloads.picture import Description, Picture, Subject, chosen_first

MOST_CACHES, MOST_FILES = 150, 40


@dataclass(frozen=True)
class CachesPicture(Picture):
    kind = "caches"

    locality: Locality

    def describe(self, subject: Subject) -> Description:
        caches, files = self.locality.owners, self.locality.choices
        if self.locality.is_open:
            copies = Counter(self.locality.split(element)[1] for element in subject.selection)
            files = [file for file, _ in copies.most_common()] or ["none"]
            shown = list(range(len(files))[:MOST_FILES])
        else:
            holders = subject.chosen.reshape(len(caches), -1).sum(axis=0)
            shown = chosen_first(holders > 0, MOST_FILES)
        return {
            "count": len(caches) * len(files),
            "caches": list(caches[:MOST_CACHES]),
            "files": [files[n] for n in shown],
        }

# topics.py
from functools import cache
from pathlib import Path

import agentd


@cache
def interests(path):
    return [set(line.split()) for line in path.read_text().splitlines()]


class Topics(agentd.Workload):
    topics: list[str]  # Annotated attributes are the keys of [workload].
    readers: Path
    monotone = submodular = True

    def elements(self):
        return self.topics

    def share(self, agent, selection):
        own = interests(Path(str(self.readers).replace("{agent}", agent)))
        return sum(bool(reader & selection) for reader in own)

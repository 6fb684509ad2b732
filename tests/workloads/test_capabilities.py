"""A workload with hooks of its own needs its own code and one registration, and no more."""

import contextlib
import operator
import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pytest

import agentd
from agentd.maths.facility import FacilityLocation
from agentd.mesh.codec import Channel
from agentd.report.scenes import SCENES
from agentd.report.scenes.elements import blank
from agentd.workloads import WORKLOADS
from agentd.workloads.base import BaseWorkload, Instance
from agentd.workloads.capabilities import Baselines, Capabilities, Capability, HeldValue, Objective
from agentd.workloads.hooks import Hooks
from agentd.workloads.picture import Picture
from tests.commands import invoke
from tests.support import REPOSITORY, document

PACKAGE = REPOSITORY / "agentd"
CALLS = defaultdict(list)


class Mast(Hooks):
    """It keeps masts that are lower than 5 out of every view."""

    def __init__(self, height, calls):
        self._height, self._calls = height, calls

    def start(self):
        self._calls.append("start")

    @contextlib.asynccontextmanager
    async def in_view(self, node, renew):
        channel = node.side_channel(Channel.WORKLOAD)
        self._tall = await channel.combine([node.me] if self._height >= 5 else [], operator.add)
        self._calls.append("view")
        yield

    def usable(self, elements):
        return elements[np.isin(elements, self._tall)]

    def on_held(self):
        self._calls.append("held")


@dataclass(frozen=True)
class Heights(Capability):
    """Each agent knows that of its own mast alone."""

    of: tuple

    def kept_by(self, placement, agent):
        return [Mast(self.of[agent], CALLS[agent])]


class Skyline(Picture):
    kind = "skyline"

    def describe(self, subject):
        return {"lit": int(subject.chosen.sum())}


def draw(description, moments):
    return blank("Skyline", f"{description['lit']} masts are lit.", moments)


class Masts(BaseWorkload, frozen=True):
    kind = "masts"

    heights: tuple[int, ...]

    def load(self, seed, place):
        names, rows = tuple(f"m{n}" for n in range(len(self.heights))), np.diag(self.heights) * 1.0
        capabilities = Capabilities(
            Heights(self.heights),
            Baselines(lambda agents: {"lowest": min(self.heights[one] for one in agents)}),
            HeldValue(lambda events: Objective(lambda t, held: 42.0)),
            Skyline(),
        )

        def share(placement, agents):
            return FacilityLocation(rows[list(agents)])

        return Instance(names, names, share, True, True, "", capabilities=capabilities)


def test_a_new_workload_brings_its_hooks_baselines_and_picture(monkeypatch, tmp_path):
    monkeypatch.setitem(SCENES, "skyline", draw)
    launch = document("ring", "greedy", {"kind": Masts, "heights": [3, 9, 5]})
    result = agentd.simulate(launch, out=tmp_path)
    assert (result.selection, result.value, result.held_value) == (["m1", "m2"], 14, 42)
    assert list(CALLS.values()) == [["start", "view", "held"]] * 3
    assert result.data["baselines"] == {"lowest": 3}
    invoke("report", tmp_path)
    assert "2 masts are lit." in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("kind", WORKLOADS)
def test_nothing_else_imports_a_workloads_own_modules(kind):
    own = PACKAGE / "workloads" / kind
    importers = {
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        if own not in path.parents
        and re.search(rf"workloads(\.| import .*){kind}\b", path.read_text())
    }
    assert not importers

"""A workload with a trait of its own needs its own code and one registration, and no more."""

import re
from dataclasses import dataclass

import numpy as np
import pytest

import agentd
from agentd.maths.facility import FacilityLocation
from agentd.report.scenes.elements import blank
from agentd.workloads import WORKLOADS
from agentd.workloads.base import BaseWorkload, Instance
from agentd.workloads.capabilities import Baselines, Capabilities, Capability, HeldValue, Objective
from agentd.workloads.picture import Picture
from tests.commands import invoke
from tests.support import REPOSITORY, document

PACKAGE = REPOSITORY / "agentd"


@dataclass(frozen=True)
class Heights(Capability):
    """Each agent knows that of its own mast alone."""

    if_lacking = "needs masts"

    of: dict

    def kept_by(self, placement, agent):
        return Heights({agent: self.of[agent]})


class Skyline(Picture):
    kind = "skyline"

    def describe(self, subject):
        return {"lit": int(subject.chosen.sum())}

    @staticmethod
    def draw(description, frames):
        return blank("Skyline", f"{description['lit']} mast is lit.", frames)


class Masts(BaseWorkload, frozen=True):
    kind = "masts"

    heights: tuple[int, ...]

    def load(self, seed, place):
        names, rows = tuple(f"m{n}" for n in range(len(self.heights))), np.diag(self.heights) * 1.0
        capabilities = Capabilities(
            Heights(dict(enumerate(self.heights))),
            Baselines(lambda agents: {"lowest": min(self.heights[one] for one in agents)}),
            HeldValue(lambda events: Objective(lambda t, held: 42.0)),
            Skyline(),
        )

        def share(placement, agents):
            return FacilityLocation(rows[list(agents)])

        return Instance(names, names, share, True, True, "", capabilities=capabilities)


class Tallest(agentd.Protocol):
    needs_capabilities = (Heights,)

    async def run(self, node, problem):
        ((mast, height),) = problem.capabilities[Heights].of.items()
        return agentd.Decision((await node.best([height, mast]))[1:])


def test_a_new_workload_brings_its_trait_baselines_and_picture(monkeypatch, tmp_path):
    monkeypatch.setitem(WORKLOADS, "masts", Masts)
    launch = document("ring", {"name": Tallest}, {"kind": "masts", "heights": [3, 9, 5]})
    result = agentd.simulate(launch, out=tmp_path)
    assert (result.selection, result.value, result.held_value) == (["m1"], 9, 42)
    assert result.data["baselines"] == {"lowest": 3}
    invoke("report", tmp_path)
    assert "1 mast is lit." in (tmp_path / "report.html").read_text()


def test_a_protocol_is_refused_where_its_trait_is_not_offered():
    with pytest.raises(agentd.InputError, match="Tallest needs masts"):
        agentd.simulate(document(protocol={"name": Tallest}))


@pytest.mark.parametrize("kind", WORKLOADS)
def test_only_the_registry_imports_a_workloads_own_modules(kind):
    own = PACKAGE / "workloads" / kind
    importers = {
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        if own not in path.parents
        and re.search(rf"workloads(\.| import .*){kind}\b", path.read_text())
    }
    assert importers == {"workloads/__init__.py"}

"""Minimum s-t cuts, and the team selection problem that Testa et al. (2018) reduce to one."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
from msgspec import Meta

from agentd.errors import InputError
from agentd.inputs.flows import read_dimacs, read_teams
from agentd.inputs.limits import MOST_VERTICES
from agentd.maths.arrays import digest
from agentd.maths.cuts import Cut
from agentd.workloads.base import BaseWorkload, Instance, no_share
from agentd.workloads.capabilities import Baselines, Capabilities, CutFunction, HeldValue, Objective
from agentd.workloads.mincut.network import cut_of, generate
from agentd.workloads.mincut.picture import CutPicture


class MinCut(BaseWorkload, frozen=True):
    """Find the cheapest cut between a source and a sink."""

    kind = "mincut"

    graph: Path | None = None
    returns: Path | None = None
    penalties: Path | None = None
    nodes: Annotated[int, Meta(ge=0, le=MOST_VERTICES)] = 16
    hard: bool = False

    def load(self, seed: int, place: str) -> Instance:
        if self.graph and (self.returns or self.penalties):
            raise InputError(place, "it has both a graph and teams", "Keep one of them")
        if self.penalties and not self.returns:
            raise InputError(place, "it has penalties but no returns", "Add the returns file")
        if self.graph:
            network = read_dimacs(self.graph)
        elif self.returns:
            network = read_teams(self.returns, self.penalties)
        else:
            network = generate(self.nodes, self.hard, seed)
        cut = cut_of(network, self.graph or self.returns or place)
        return Instance(
            elements=network.vertices,
            owners=network.vertices,
            share=no_share,
            monotone=False,
            submodular=True,
            fingerprint=digest(network.vertices, cut.arcs, cut.terminal, cut.empty),
            capabilities=Capabilities(
                CutFunction(cut),
                Baselines(lambda _: {}),  # The least cut comes with its proof.
                HeldValue(lambda _: Objective(lambda _, held: _capacity(cut, held))),
                CutPicture(cut),
            ),
        )


def _capacity(cut: Cut, source_side: Sequence[int]) -> float:
    is_near = np.isin(np.arange(len(cut.terminal)), source_side)
    return cut.capacity(int(cut.terminal[is_near].sum() + cut.arcs[is_near][:, ~is_near].sum()))

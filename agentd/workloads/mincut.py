"""Minimum s-t cuts, and the team selection problem that Testa et al. (2018) reduce to one."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Annotated

import numpy as np
from msgspec import Meta

from agentd.errors import InputError
from agentd.inputs.flows import SINK, SOURCE, FlowNetwork, read_dimacs, read_teams
from agentd.inputs.limits import MOST_VERTICES
from agentd.maths.arrays import digest, generator
from agentd.maths.cuts import Cut
from agentd.maths.fixed import Scale
from agentd.workloads.base import BaseWorkload, Instance, no_share
from agentd.workloads.capabilities import Baselines, Capabilities, CutFunction, HeldValue, Objective
from agentd.workloads.picture import Description, Picture, Subject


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
                HeldValue(
                    lambda _: Objective(lambda _, held: _capacity(cut, network.vertices, held))
                ),
                CutPicture(cut),
            ),
        )


def _capacity(cut: Cut, vertices: Sequence[str], source_side: Sequence[str]) -> float:
    is_near = np.fromiter(map(set(source_side).__contains__, vertices), bool)
    return cut.capacity(int(cut.terminal[is_near].sum() + cut.arcs[is_near][:, ~is_near].sum()))


MOST_ARCS = 800


@dataclass(frozen=True)
class CutPicture(Picture):
    kind = "cut"

    cut: Cut

    def describe(self, subject: Subject) -> Description:
        """The source and the sink come after the vertices."""
        cut, n = self.cut, len(subject.elements)
        matrix = np.pad(cut.arcs, (0, 2))
        matrix[n, :n], matrix[:n, n + 1] = np.maximum(-cut.terminal, 0), np.maximum(cut.terminal, 0)
        arcs = sorted(np.argwhere(matrix).tolist(), key=lambda arc: -matrix[arc[0], arc[1]])
        return {
            "count": len(arcs),
            "vertices": list(subject.elements),
            "arcs": [[a, b, cut.scale.to_float(int(matrix[a, b]))] for a, b in arcs[:MOST_ARCS]],
        }


# Sums of this many units are exact in floating point.
MOST_UNITS = 2**52


def generate(nodes: int, hard: bool, seed: int) -> FlowNetwork:
    """Follow the paper's Section V-B. Most such cuts are trivial, so `hard` triples s and t."""
    rng = generator(seed, "mincut")
    pairs = [(a, b, 1) for a, b in np.argwhere(rng.random((nodes, nodes)) < 0.1).tolist()]
    for vertex in range(nodes):
        ends = (SOURCE, vertex), (vertex, SINK)
        pairs += [(*pair, 3 if hard else 1) for pair in ends if rng.random() < 0.5]
    arcs = [(a, b, Decimal(int(rng.integers(1, 101)) * factor) / 10) for a, b, factor in pairs]
    return FlowNetwork(tuple(map(str, range(nodes))), arcs)


def cut_of(network: FlowNetwork, place: object) -> Cut:
    """Capacities become whole numbers, by the least power of ten that does it."""
    merged: defaultdict[tuple[int, int], Decimal] = defaultdict(Decimal)
    for a, b, capacity in network.arcs:
        if a != b and a != SINK and b != SOURCE:
            merged[a, b] += capacity
    # An arc that outweighs all the source's arcs is never cut, and its size would only cost digits.
    ceiling = sum(capacity for (a, _), capacity in merged.items() if a == SOURCE) + Decimal(1)
    capacities = {pair: min(capacity, ceiling).normalize() for pair, capacity in merged.items()}
    decimals = max([0, *(-int(capacity.as_tuple().exponent) for capacity in capacities.values())])
    if decimals > 300 or sum(capacities.values()) * 10**decimals > MOST_UNITS:
        problem = "the capacities need more than 15 digits in all, so no cut could be proved least"
        raise InputError(place, problem, "Round them")

    matrix = np.zeros((len(network.vertices) + 2,) * 2, np.int64)
    for pair, capacity in capacities.items():
        matrix[pair] = int(capacity.scaleb(decimals))
    terminal = matrix[:SINK, SINK] - matrix[SOURCE, :SINK]
    return Cut(matrix[:SINK, :SINK], terminal, int(matrix[SOURCE].sum()), Scale(decimals))

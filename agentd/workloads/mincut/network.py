"""A flow network, and its cuts as a function in whole units."""

from collections import defaultdict
from decimal import Decimal

import numpy as np

from agentd.errors import InputError
from agentd.inputs.flows import SINK, SOURCE, Network
from agentd.maths.arrays import generator
from agentd.maths.cuts import Cut
from agentd.maths.fixed import Scale

# Sums of this many units are exact in floating point.
MOST_UNITS = 2**52


def generate(nodes: int, hard: bool, seed: int) -> Network:
    """Section V-B of the paper. Its cuts are nearly all trivial, so `hard` triples s and t."""
    rng = generator(seed, "mincut")
    pairs = [(a, b, 1) for a, b in np.argwhere(rng.random((nodes, nodes)) < 0.1).tolist()]
    for vertex in range(nodes):
        ends = (SOURCE, vertex), (vertex, SINK)
        pairs += [(*pair, 3 if hard else 1) for pair in ends if rng.random() < 0.5]
    arcs = [(a, b, Decimal(int(rng.integers(1, 101)) * factor) / 10) for a, b, factor in pairs]
    return Network(tuple(map(str, range(nodes))), arcs)


def cut_of(network: Network, place: object) -> Cut:
    """Capacities become whole numbers, by the least power of ten that does it."""
    merged: defaultdict[tuple[int, int], Decimal] = defaultdict(Decimal)
    for a, b, capacity in network.arcs:
        if a != b and a != SINK and b != SOURCE:
            merged[a, b] += capacity
    # An arc dearer than cutting off the source is never cut, and its size would only cost digits.
    dearest = sum(capacity for (a, _), capacity in merged.items() if a == SOURCE) + Decimal(1)
    capacities = {pair: min(capacity, dearest).normalize() for pair, capacity in merged.items()}
    decimals = max([0, *(-int(capacity.as_tuple().exponent) for capacity in capacities.values())])
    if decimals > 300 or sum(capacities.values()) * 10**decimals > MOST_UNITS:
        problem = "the capacities need more than 15 digits in all, so no cut could be proved least"
        raise InputError(place, problem, "Round them")

    matrix = np.zeros((len(network.vertices) + 2,) * 2, np.int64)
    for pair, capacity in capacities.items():
        matrix[pair] = int(capacity.scaleb(decimals))
    terminal = matrix[:SINK, SINK] - matrix[SOURCE, :SINK]
    return Cut(matrix[:SINK, :SINK], terminal, int(matrix[SOURCE].sum()), Scale(decimals))

"""Where to draw the vertices of a graph that has no positions."""

import functools

import networkx as nx
import numpy as np

from agentd.maths.arrays import Floats, generator
from agentd.maths.embedding import embed

MOST_SPRUNG = 400


@functools.lru_cache(maxsize=4)
def layout(count: int, pairs: tuple[tuple[int, int], ...]) -> Floats:
    """Distances on the page follow hops, and a grid, or else the first link, lies level."""
    graph = nx.empty_graph(count)
    graph.add_edges_from(pairs)
    if count > MOST_SPRUNG:
        return np.array(list(nx.spectral_layout(graph).values()))
    if len(pairs) >= count * (count - 1) / 2 or not pairs:
        turns = np.exp(2j * np.pi * np.arange(count) / count)
    else:
        hops = nx.floyd_warshall_numpy(graph)
        hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
        start = embed(hops**2) + generator("layout").normal(0, 0.005, (count, 2))
        distances = {a: dict(enumerate(row)) for a, row in enumerate(hops)}
        sprung = nx.kamada_kawai_layout(graph, distances, dict(enumerate(start)))
        turns = np.array(list(sprung.values())) @ (1, 1j)
    spans = np.array([turns[b] - turns[a] for a, b in pairs] or [1])
    grain = np.exp(4j * np.angle(spans)).mean()
    turns *= np.exp(-1j * (np.angle(grain) / 4 if abs(grain) > 0.5 else np.angle(spans[0])))
    return np.column_stack([turns.real, turns.imag])

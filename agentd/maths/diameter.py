"""The diameter of a large graph, from few searches. No agent needs this, nor scipy for it."""

from collections import deque
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

LANDMARKS = 48


def large_diameter(neighbours: Sequence[Sequence[int]], is_directed: bool) -> int:
    """Return the diameter of a strongly connected graph.

    A vertex needs no search of its own if it reaches every other, by way of one that has had a
    search, within the longest distance yet found.
    """
    size, degrees = len(neighbours), np.array([len(adjacent) for adjacent in neighbours])
    targets = np.array([b for adjacent in neighbours for b in adjacent], np.int32)
    starts = np.concatenate([[0], degrees.cumsum()]).astype(np.int32)
    graph = csr_array((np.ones(len(targets)), targets, starts), shape=(size, size))
    if degrees.min() == size - 1:
        return min(size - 1, 1)
    backward, longest = graph.T.tocsr(), 0
    landmarks: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=LANDMARKS)

    def search(vertex: int) -> int:
        """Search from this vertex, and return the vertex that is furthest from it."""
        nonlocal longest
        away = dijkstra(graph, indices=vertex).astype(np.int32)
        toward = dijkstra(backward, indices=vertex).astype(np.int32) if is_directed else away
        landmarks.append((toward, away))
        longest = max(longest, int(away.max()), int(toward.max()))
        return int(away.argmax())

    search(search(int(degrees.argmax())))
    for vertex in range(size):
        if longest == size - 1:
            break
        unproved = np.arange(size)
        for toward, away in landmarks:
            if not len(unproved := unproved[away[unproved] > longest - toward[vertex]]):
                break
        else:
            search(vertex)
    return longest

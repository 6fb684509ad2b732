"""The little graph theory that an agent needs. Importing networkx would cost each one 17 MB."""

from collections.abc import Iterable, Mapping

Adjacency = Mapping[int, Iterable[int]]
"""A graph maps each vertex to its neighbours."""


def distances(graph: Adjacency, source: int) -> dict[int, int]:
    """Return the number of hops to each vertex that the source reaches."""
    hops = {source: 0}
    frontier = [source]
    for vertex in frontier:
        for neighbour in graph[vertex]:
            if neighbour not in hops:
                hops[neighbour] = hops[vertex] + 1
                frontier.append(neighbour)
    return hops


def diameter(graph: Adjacency) -> int:
    return max(max(distances(graph, vertex).values()) for vertex in graph)


def components(graph: Adjacency) -> list[list[int]]:
    """List the strongly connected components, each sorted, in order of their first vertex."""
    backward: dict[int, list[int]] = {vertex: [] for vertex in graph}
    for vertex, neighbours in graph.items():
        for neighbour in neighbours:
            backward[neighbour].append(vertex)

    found: list[list[int]] = []
    seen: set[int] = set()
    for vertex in sorted(graph):
        if vertex not in seen:
            found.append(sorted(distances(graph, vertex).keys() & distances(backward, vertex)))
            seen.update(found[-1])
    return found

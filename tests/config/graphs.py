"""Topologies as networkx sees them."""

from pathlib import Path

import networkx as nx

from agentd.config.generators import load_topology


def topology(spec, owners=None, seed=1):
    return load_topology(str(spec), Path(), seed, owners, "topology")


def graph_of(topology):
    graph = nx.DiGraph() if topology.directed else nx.Graph()
    graph.add_nodes_from(topology.names)
    graph.add_edges_from(topology.named_links())
    return graph


def shape(graph):
    """What two graphs with the same names and links have alike."""
    return graph.is_directed(), {str(a): set(map(str, graph[a])) for a in graph}

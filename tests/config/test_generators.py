import math

import networkx as nx
import numpy as np
import pytest

from agentd.errors import InputError
from tests.config.graphs import graph_of, shape, topology
from tests.support import DATA, needs_data


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("ring:8", nx.cycle_graph(8)),
        ("ring:2", nx.path_graph(2)),
        ("ring:1", nx.path_graph(1)),
        ("path:8", nx.path_graph(8)),
        ("star:8", nx.star_graph(7)),
        ("complete:8", nx.complete_graph(8)),
        ("grid:4x3", nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4))),
        ("grid:9", nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3))),
        ("directed-ring:8", nx.cycle_graph(8, nx.DiGraph)),
    ],
)
def test_regular_generators(spec, expected):
    assert shape(graph_of(topology(spec))) == shape(expected)


@pytest.mark.parametrize("seed", range(5))
def test_geometric_is_a_connected_disc_graph(seed):
    made = topology("geometric:46", seed=seed)
    points = np.array([entry.position for entry in made.entries])
    radius = max(np.linalg.norm(points[a] - points[b]) for a, b in made.links) + 1e-12
    expected = nx.random_geometric_graph(46, radius, pos=dict(enumerate(points)))
    assert shape(graph_of(made)) == shape(expected)
    assert nx.is_connected(expected)
    assert made == topology("geometric:46", seed=seed) != topology("geometric:46", seed=seed + 1)


def test_without_a_size_the_owners_are_the_agents():
    assert topology("path", ["b", "a", "c"]).named_links() == [("b", "a"), ("a", "c")]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("ring", "has no size"),
        ("ring:0", "from 1 to 10,000"),
        ("grid:99999x99999", "from 1 to 10,000"),
        ("complete:1001", "from 1 to 1,000"),
        ("ring:many", "not a size"),
        ("rng:8", "Did you mean 'ring'"),
        ("radio:far:p.csv", "lacks a range"),
    ],
)
def test_refusals(spec, message):
    with pytest.raises(InputError, match=message):
        topology(spec)


@pytest.mark.parametrize(
    ("header", "row"),
    [("", "{n} {x} {y}"), ("", "{x},{y}"), ("Y,room,X,Name\n", "{y},hall,{x},{n}")],
)
def test_radio_links_the_points_in_range(tmp_path, header, row):
    points = np.random.default_rng(0).uniform(-10, 10, (80, 2))
    rows = (row.format(n=n, x=x, y=y) for n, (x, y) in enumerate(points))
    (tmp_path / "p.txt").write_text(header + "\n".join(rows))
    made = topology(f"radio:2.5:{tmp_path}/p.txt")
    expected = nx.random_geometric_graph(80, 2.5, pos=dict(enumerate(points)))
    assert shape(graph_of(made)) == shape(expected)
    assert made.entries[7].position == tuple(points[7])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,x,y\na,1,\n", "not a coordinate"),
        ("name,east,north\na,1,2\n", "no column is called 'x'"),
        ("name,lat,lon\na,91,2\n", "'91' is beyond 90 degrees"),
        ("a 1 2\na 2 3\n", "more than one agent"),
        ("a 1 2 3\n", "which columns"),
        ("0,0\n" * 1500, "limit of 1,000,000 links"),
        ("0,0\n" * 10_001, "at most 10,000"),
    ],
    ids=lambda value: value[:20],
)
def test_radio_refusals(tmp_path, text, message):
    (tmp_path / "p.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        topology(f"radio:1:{tmp_path}/p.txt")


@needs_data
@pytest.mark.parametrize(
    ("name", "agents"), [("intel_positions.txt", 54), ("merced_coords.csv", 86)]
)
def test_published_positions(name, agents):
    assert len(topology(f"radio:6:{DATA}/sensors/{name}").names) == agents


def test_the_geometric_radius_is_the_threshold_or_the_least_that_connects():
    threshold, leasts = math.sqrt(math.log(5) / (5 * math.pi)), []
    for seed in range(200):
        made = topology("geometric:5", seed=seed)
        points, complete = [entry.position for entry in made.entries], nx.complete_graph(5)
        lengths = {(a, b): math.dist(points[a], points[b]) for a, b in complete.edges}
        nx.set_edge_attributes(complete, lengths, "weight")
        leasts.append(max(lengths[edge] for edge in nx.minimum_spanning_tree(complete).edges))
        assert made.links == [one for one in lengths if lengths[one] <= max(leasts[-1], threshold)]
    assert min(leasts) < threshold < max(leasts)


@pytest.mark.parametrize("header", ["room,x,y,agent", "room,x,y,id", "who,x,y,room"])
def test_where_a_table_of_positions_has_the_names(tmp_path, header):
    row = ",".join({"room": "hall", "x": "0", "y": "0"}.get(c, "a") for c in header.split(","))
    (tmp_path / "p.csv").write_text(f"{header}\n{row}\n")
    assert topology(f"radio:1:{tmp_path}/p.csv").names == ("a",)

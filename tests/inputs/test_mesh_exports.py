"""Topologies as mesh networks and other tools export them."""

import contextlib
import io
import itertools
import json

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agentd.errors import InputError
from agentd.maths.diameter import large_diameter
from tests.config.graphs import graph_of, shape


def meshviewer(names, links):
    nodes = [{"node_id": name, "hostname": "same", "is_online": True} for name in names]
    edges = [{"source": a, "target": b, "source_tq": q, "target_tq": q} for a, b, q in links]
    return json.dumps({"timestamp": "2024", "nodes": nodes, "links": edges})


def by_index(names, links):
    edges = [{"source": names.index(a), "target": names.index(b), "tq": q} for a, b, q in links]
    return {"nodes": [{"name": name} for name in names], "links": edges}


def ffmap(names, links):
    nodes = [{"id": f"mac-{name}", "node_id": name} for name in names]
    return json.dumps({"batadv": by_index(names, links) | {"nodes": nodes, "directed": True}})


def metric(quality):
    return f"{1 / quality:.3f}" if quality else "inf"


def vis_document(names, links):
    routers = {
        x: {"primary": x, "secondary": [f"{x}+"], "neighbors": [], "clients": ["phone"]}
        for x in names
    }
    for a, b, q in links:
        routers[a]["neighbors"].append(
            {"router": f"{a}+", "neighbor": f"{b}+", "metric": metric(q)}
        )
    return json.dumps({"algorithm": 4, "vis": list(routers.values())})


def vis_lines(names, links):
    lines = [one for x in names for one in ({"primary": x}, {"secondary": f"{x}+", "of": x})]
    lines += [{"router": a, "neighbor": f"{b}+", "label": metric(q)} for a, b, q in links]
    lines += [{"router": names[0], "gateway": "phone", "label": "TT"}]
    return "\n".join(map(json.dumps, lines))


def vis_dot(names, links):
    clusters = (f'subgraph "cluster_{x}" {{ "{x}"\n"{x}+" [peripheries=2] }}' for x in names)
    arcs = (f'"{a}" -> "{b}+" [label="{metric(q)}"]' for a, b, q in links)
    return "\n".join(["digraph {", *clusters, *arcs, f'"{names[0]}" -> "phone" [label="TT"]', "}"])


def olsr_json(names, links):
    edges = [{"lastHopIP": a, "destinationIP": b, "linkQuality": q} for a, b, q in links]
    return json.dumps({"links": [], "topology": edges})


def olsr_tables(names, links):
    rows = (f"{b}\t{a}\t1.000\t{q:.3f}\t{metric(q) if q else 'INFINITE'}" for a, b, q in links)
    own = "Table: Links\nLocal IP\tRemote IP\tHyst.\tLQ\tNLQ\tCost\nx\ty\t0\t1\t1\t1\n"
    return "\n".join([own, "Table: Topology\nDest. IP\tLast hop IP\tLQ\tNLQ\tCost", *rows, ""])


def qualities(names, links):
    graph = nx.Graph()
    graph.add_nodes_from(names)
    graph.add_weighted_edges_from(links, "quality")
    return graph


def labelled_matrix(names, links):
    matrix = nx.to_numpy_array(qualities(names, links), weight="quality") + np.eye(len(names))
    rows = ([name, *map(str, row[::-1])] for name, row in zip(names, matrix, strict=True))
    return "\n".join(map(",".join, [["", *names[::-1]], *rows]))


EXPORTS = {
    "meshviewer": meshviewer,
    "D3": lambda *mesh: json.dumps(by_index(*mesh)),
    "ffmap": ffmap,
    "batadv-vis jsondoc": vis_document,
    "batadv-vis json": vis_lines,
    "batadv-vis dot": vis_dot,
    "jsoninfo": olsr_json,
    "txtinfo": olsr_tables,
    "GEXF": lambda *mesh: "\n".join(nx.generate_gexf(qualities(*mesh))),
    "GraphML": lambda *mesh: "\n".join(nx.generate_graphml(qualities(*mesh))),
    "GML": lambda *mesh: "\n".join(nx.generate_gml(qualities(*mesh))),
    "matrix": labelled_matrix,
    "K7": lambda _, links: (
        '{"node_count": 2, "channels": [11]}\ndatetime,src,dst,channel,pdr\n'
        + "".join(f"2024-01-01T00:00:00.0,{a},{b},11,{q}\n" for a, b, q in links)
    ),
    "edges": lambda _, links: "prr,src,dst\n" + "".join(f"{q},{a},{b}\n" for a, b, q in links),
}


@st.composite
def meshes(draw):
    names = [f"n{n}" for n in range(draw(st.integers(2, 6)))]
    shares = st.sampled_from([0.0, 0.25, 1.0])
    return names, [(a, b, draw(shares)) for a, b in itertools.combinations(names, 2)]


@pytest.mark.parametrize("export", EXPORTS)
@settings(max_examples=12)
@given(meshes())
def test_each_export_has_the_routers_and_the_links_that_deliver_anything(imported, export, mesh):
    names, links = mesh
    expected = qualities(names, [link for link in links if link[2]])
    assert shape(graph_of(imported("mesh", EXPORTS[export](names, links)))) == shape(expected)


@given(
    st.sampled_from(list(EXPORTS)),
    st.floats(0, 1),
    st.integers(0, 9),
    st.text('"[]{}\n 1,', max_size=3),
)
def test_a_damaged_export_gives_a_topology_or_a_message(imported, export, where, cut, patch):
    text = EXPORTS[export](["a", "b", "c"], [("a", "b", 1.0), ("b", "c", 0.0)])
    at = int(where * len(text))
    with contextlib.suppress(InputError):
        assert imported("mesh", text[:at] + patch + text[at + cut :]).names


PATH = [("0", "1"), ("1", "2"), ("2", "3")]
ALL_PAIRS = "".join(
    f"{a} {b} {7 * (abs(a - b) == 1)}\n" for a, b in itertools.permutations(range(4), 2)
)


@pytest.mark.parametrize(
    "text",
    [
        "source target quality\n0 1 0.5\n1 0 0\n1 2 1\n2 3 1\n",
        "source,target,ms\n0,1,0\n1,2,0.5\n2,3,0\n",
        json.dumps([{"from": n, "to": n + 1, "weight": n} for n in range(3)]),
        json.dumps([{"from": n, "to": n + 1, "source_tq": 1, "target_tq": 0} for n in range(3)]),
        "%%MatrixMarket matrix coordinate pattern\n% made up\n4 4 3\n0 1\n1 2\n2 3\n",
        ",source,target\n0,0,1\n1,1,2\n2,2,3\n",
        "# quality dst src\n1 1 0\n1 2 1\n1 3 2\n0 3 0\n",
        "1,0.5,0,0\n0.5,1,0.25,0\n0,0.25,1,0.75\n0,0,0.75,1\n",
        "0 1 0 0\n0 0 1 0\n0 0 0 1\n0 0 0 0\n",
        "0 1 0 0\n1 0 1 0\n0 0 0 1\n0 0 1 0\n",
        "0,7,inf,\n7,0,2,inf\ninf,2,0,5\n,inf,5,0\n",
    ],
    ids=lambda value: value[:24],
)
def test_tables_that_all_are_a_path(imported, notebook, text):
    made = imported("net.txt", text)
    assert (len(made.names), made.named_links()) == (4, PATH)
    lost = ["pairs of quality 0 are no links: 1"] if text.startswith("#") else []
    assert [note.split(": ", 1)[1] for note in notebook.notes] == lost


@pytest.mark.parametrize(
    ("text", "remedy", "start"),
    [
        ("0 1 0.5\n1 2 1\n2 3 0.1\n0 3 0.000\n", "quality if 0 is no", "source target quality\n"),
        (ALL_PAIRS, "quality if 0 is no link", "source target quality\n"),
        ("0 1 0\n1 2 30\n2 3 0\n", "or else cost", "source target cost\n"),
        ("4 3\n0 1 5\n1 2 5\n2 3 5\n", "put # before it", "# "),
        ("4\n0 1\n1 2\n2 3\n", "put # before it", "# "),
        ("4 4\n0 1\n1 2\n2 3\n3 2\n", "put # before it", "# "),
        ("4 5 2\n0 1 9\n1 0 9\n1 2 9\n2 1 9\n2 3 9\n", "put # before it", "# "),
        ("3 2\n2 1\n1 0\n", "If it is a link: start it with a header", "source target\n"),
    ],
    ids=lambda value: value[:24],
)
def test_a_table_with_two_readings_is_refused_until_it_starts_as_told(
    imported, text, remedy, start
):
    with pytest.raises(InputError, match=remedy):
        imported("net.txt", text)
    assert {*map(frozenset, imported("net.txt", start + text).named_links())} == {
        *map(frozenset, PATH)
    }


def test_three_edges_with_weights_are_no_matrix(imported):
    assert imported("net.txt", "1 2 5\n2 3 4\n3 4 2\n").names == ("1", "2", "3", "4")


def test_a_matrix_may_be_an_array_and_have_arcs(imported):
    np.save(buffer := io.BytesIO(), np.roll(np.eye(3, dtype=bool), 1, axis=1))
    made = imported("net.npy", buffer.getvalue(), "directed:")
    assert made.named_links() == [("0", "1"), ("1", "2"), ("2", "0")]


def test_links_by_id_are_not_taken_for_places(imported):
    nodes, links = [{"id": n} for n in (2, 0, 1)], [{"source": 0, "target": 1}]
    assert imported("g.json", json.dumps({"nodes": nodes, "links": links})).named_links() == [
        ("0", "1")
    ]


def test_a_subgraph_that_is_named_again_keeps_its_nodes_and_ids_may_be_any_unicode(imported):
    made = imported("g.dot", "graph { subgraph s { 📡 e\u0301 } 20° -- subgraph s { x } }")
    assert made.named_links() == [("📡", "20°"), ("\u00e9", "20°"), ("20°", "x")]


def test_clusters_of_an_ordinary_digraph_are_not_merged(imported):
    made = imported("g.dot", "digraph { subgraph cluster_a { a b } a -> b [label=1] }")
    assert (made.directed, made.named_links()) == (True, [("a", "b")])


def test_a_nested_graph_has_its_own_default_and_an_edge_may_end_at_a_group(imported):
    text = """<graphml><graph edgedefault="undirected"><node id="a"/><node id="box"><graph/></node>
        <node id="g"><graph edgedefault="directed"><node id="b"/><node id="c"/>
        <edge source="b" target="c"/></graph></node>
        <edge source="a" target="g"/></graph></graphml>"""
    assert imported("g.graphml", text).named_links() == [("a", "g"), ("g", "a"), ("b", "c")]


def test_a_group_in_gexf_is_only_a_box(imported):
    group = '<node id="g"><nodes><node id="a"/></nodes></node>'
    text = f"<gexf><graph><nodes>{group}</nodes></graph></gexf>"
    assert imported("g.graphml", text).names == ("a",)


def test_a_link_of_infinite_cost_is_none(imported):
    edges = [{"lastHopIP": "a", "destinationIP": "b", "tcEdgeCost": 4194304}]
    made = imported("olsr.json", json.dumps({"topology": edges}))
    assert (made.names, made.links) == (("a", "b"), [])


def metres(a, b):
    """The haversine formula."""
    (north, east), (other, beyond) = np.radians([a, b])
    half = (
        np.sin((north - other) / 2) ** 2
        + np.cos(north) * np.cos(other) * np.sin((east - beyond) / 2) ** 2
    )
    return 2 * 6_371_008.8 * np.arcsin(half**0.5)


@settings(max_examples=30)
@given(
    st.sampled_from([(48.1, 11.5), (-33.9, 151.2), (64, 179.99), (89.9, 0)]), st.integers(0, 999)
)
def test_with_latitudes_and_longitudes_the_range_is_metres_on_the_earth(imported, centre, seed):
    points = centre + 0.03 * np.random.default_rng(seed).random((12, 2))
    points[:, 1] = (points[:, 1] + 180) % 360 - 180
    rows = (f"{n},{east},s{n},{north}\n" for n, (north, east) in enumerate(points))
    made = imported("p.csv", "index,Longitude,sensor_id,lat\n" + "".join(rows), "radio:1500:")
    pairs = itertools.combinations(range(12), 2)
    assert made.named_links() == [
        (f"s{a}", f"s{b}") for a, b in pairs if metres(*points[[a, b]]) <= 1500
    ]


@pytest.mark.parametrize(
    ("row", "header"), [("48.1{:02},11.5", "latitude,longitude"), ("-121.9,37.3{:02}", "lon,lat")]
)
def test_degrees_with_a_range_in_metres_are_refused_until_their_columns_say_so(
    imported, row, header
):
    text = "\n".join(row.format(9 * n) for n in range(4))
    with pytest.raises(InputError, match="Head the columns latitude and longitude"):
        imported("p.csv", text, "radio:1500:")
    assert len(imported("p.csv", f"{header}\n{text}", "radio:1500:").links) == 3
    assert len(imported("p.csv", text, "radio:0.01:").links) == 3


@given(st.integers(1, 30), st.integers(0, 12), st.booleans(), st.integers(0, 999))
def test_the_diameter_is_that_of_networkx(size, chords, is_directed, seed):
    graph = nx.cycle_graph(size, nx.DiGraph) if is_directed else nx.path_graph(size)
    graph.add_edges_from(np.random.default_rng(seed).integers(size, size=(chords, 2)).tolist())
    neighbours = [sorted({*graph[a]} - {a}) for a in range(size)]
    assert large_diameter(neighbours, is_directed) == nx.diameter(graph)


def test_a_ring_takes_a_few_searches_and_not_one_for_each_agent(monkeypatch):
    from agentd.maths import diameter

    searches, search = [], diameter.dijkstra
    monkeypatch.setattr(diameter, "dijkstra", lambda *a, **k: searches.append(1) or search(*a, **k))
    assert large_diameter([[(n - 1) % 501, (n + 1) % 501] for n in range(501)], False) == 250
    assert len(searches) < 30


def test_points_in_another_format_are_refused_by_its_name(imported):
    text = "NAME: two\nCOMMENT: two made-up places\nNODE_COORD_SECTION\n1 0 0\n2 0 9\nEOF\n"
    with pytest.raises(InputError, match="this is TSPLIB, not a table"):
        imported("two.tsp", text, "radio:15:")

import contextlib
import gzip
import json

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agentd.errors import InputError
from tests.config.graphs import graph_of, shape, topology
from tests.support import DATA, needs_data


def dot(graph):
    kind, edge = ("digraph", "->") if graph.is_directed() else ("graph", "--")
    return "\n".join([f"{kind} {{", *(f'"{a}" {edge} "{b}";' for a, b in graph.edges), "}"])


WRITERS = {
    "graphml": lambda graph: "\n".join(nx.generate_graphml(graph)),
    "gml": lambda graph: "\n".join(nx.generate_gml(graph)),
    "json": lambda graph: json.dumps(nx.node_link_data(graph)),
    "gexf": lambda graph: "\n".join(nx.generate_gexf(graph)),
    "dot": dot,
    "edges": lambda graph: "\n".join(nx.generate_edgelist(graph)),
}


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("kind", WRITERS)
def test_what_networkx_writes_is_read_back(imported, kind, directed):
    graph = nx.gnm_random_graph(12, 40, seed=1, directed=directed)
    graph = nx.relabel_nodes(graph, {0: "007", 1: "Zürich", 2: "R&D", 3: "10.0.0.1:7400"})
    nx.set_edge_attributes(graph, {next(iter(graph.edges)): 2.5}, "weight")
    text, prefix = WRITERS[kind](graph), "directed:" * (directed and kind == "edges")
    on_windows = gzip.compress(text.replace("\n", "\r\n").encode("utf-16"))
    for name, content in ((f"g.{kind}", text), ("no-suffix", on_windows)):
        made = imported(name, content, prefix)
        assert shape(graph_of(made)) == shape(graph)
        assert all(made.address(agent).is_loopback for agent in range(12))


def test_parallel_edges_loops_and_repeated_labels(imported):
    labels = ["A", "A", "A-1", "R&notes &amp; more"]
    nodes = "".join(f'node [ id {n} label "{label}" ] ' for n, label in enumerate(labels))
    edges = "".join(f"edge [ source {a} target {b} ] " for a, b in ["01", "10", "22", "23"])
    made = imported("g.gml", f"graph [ {nodes}{edges}]")
    assert made.named_links() == [("A-0", "A-1-1"), ("A-1", "R&notes & more")]
    assert [note.split(": ")[1] for note in made.notes] == ["A-0, A-1-1", "1", "1"]


def test_the_dot_language(imported):
    text = r"""/* x -- y */ strict Graph "my net" {
        rankdir=LR; node [shape=box, label="]"]  // x -- z
        a:n:ne -- b -- {c; d} [label=<<a href="#x">it's " -- y</a>>]
        subgraph cluster_1 { label = "room"; "e\"1" -- "f" + "g"; h, -1.5 }
    }"""
    made = imported("g.gv", text)
    assert made.names == ("a", "b", "c", "d", 'e"1', "fg", "h", "-1.5")
    assert made.named_links() == [("a", "b"), ("b", "c"), ("b", "d"), ('e"1', "fg")]


def test_graphml_in_a_declared_encoding_with_edges_of_both_kinds(imported):
    text = """<?xml version="1.0" encoding="windows-1251"?><graphml><graph edgedefault="directed">
        <node id="Омск"/><node id="b"/><node id="c"/><edge source="Омск" target="b"/>
        <edge source="b" target="c" directed="false"/></graph></graphml>"""
    made = imported("g.xml", text.encode("cp1251"))
    assert made.named_links() == [("Омск", "b"), ("b", "c"), ("c", "b")]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("e.csv", "ms,Target,Source\n5,b c,a\n6,d,b c\n"),
        ("e.csv", "a,b c\nb c,d\n"),
        ("e.txt", '# my net\na "b c" 1.5\n"b c" d 2\n'),
        ("e.txt", "a, b c\nb c, d\n"),
    ],
)
def test_edge_lists(imported, name, text):
    assert imported(name, text).named_links() == [("a", "b c"), ("b c", "d")]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("g.graphml", '<!DOCTYPE g [<!ENTITY a "aa">]><graphml>&a;</graphml>', "XML entities"),
        ("g.graphml", "<graphml><graph>", "not XML"),
        ("g.gml", "graph [\nnode [ id 1 ]\n", r"this is not GML.*\(3, 1\)"),
        ("g.gml", "graph [ node [ id 1 ] node [ id 1 ] ]", "node id 1 is duplicated"),
        ("g.gml", "graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", "undefined target 2"),
        ("g.gml", "a [ " * 5000, "too deeply nested"),
        ("g.dot", "graph {\na -> b }", "line 2: this is not DOT"),
        ("g.dot", "graph {}", "0 agents"),
        ("g.dot", f"graph {{ {' '.join(map(str, range(10_001)))} }}", "10,001 agents"),
        ("g.json", '{"nodes": [{"colour": "a"}], "links": []}', "a node has no id"),
        ("g.json", '{"nodes": 3}', "no graph in JSON"),
        ("g.txt", "p edge 2 1\ne 1 2\n", "looks like DIMACS"),
        ("g.net", "*Vertices 2\n*Edges\n1 2\n", "looks like Pajek"),
        ("g.txt", "a b c\nd e f\ng\nh i j\n", "no table in a known format.*line 3 has 1 cell"),
        ("g.xml", "<network><graph/></network>", "not GraphML"),
        ("g.txt", "1 21.5 23\n2 24.5 20\n", "positions"),
        ("g.txt", "h1-eth0<->s1-eth1 (OK OK)\n", "may be no edge list"),
        ("g.txt", "10.0.0.1 dev wlan0\n10.0.0.2 dev wlan0\n", "may be no edge list"),
        ("g.csv", "1700000000,7,9\n1700000060,7,8\n", "may be no edge list"),
        ("g.txt", "a->b 1\nb->c 2\n", "is no name of an agent"),
        ("g.csv", "date,time,from\n2024-03-04,10:00:00,7\n", "does not name the two ends"),
        ("g.csv", "2024-03-04,10:00:00,7\n2024-03-04,10:01:00,8\n", "is no name of an agent"),
        ("g.csv", "from,to\n7,4294967295\n", "broadcast address"),
        ("g.json", '{"from":1,"to":2,"payload":{}}\n' * 2, "messages, and not links"),
        ("g.json", '{"nodes": [{"ieeeAddr": "0xa"}]}', "Zigbee2MQTT.*graphviz.*undirected:"),
        ("g.tsp", "NAME: a\nTYPE: TSP\nNODE_COORD_SECTION\n1 0 0\n", "TSPLIB"),
        ("g.txt", "a\nb\n", "no topology in a known format"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(imported, name, text, message):
    with pytest.raises(InputError, match=message):
        imported(name, text)


@given(
    st.sampled_from(list(WRITERS)),
    st.floats(0, 1),
    st.integers(0, 9),
    st.text('"<>[]{} a', max_size=3),
)
def test_a_damaged_file_gives_a_topology_or_a_message(imported, kind, where, cut, patch):
    text = WRITERS[kind](nx.path_graph(3))
    at = int(where * len(text))
    with contextlib.suppress(InputError):
        assert imported(f"g.{kind}", text[:at] + patch + text[at + cut :]).names


@needs_data
@pytest.mark.parametrize(
    ("name", "counts"),
    {
        "Abilene.graphml": (11, 14, 1),
        "Abilene.gml": (11, 14, 1),
        "Geant2012.graphml": (40, 61, 1),
        "Bellcanada.graphml": (48, 64, 1),
        "Bellcanada.gml": (48, 64, 1),
        "Easynet.graphml": (19, 26, 1),
        "Janetbackbone.gml": (29, 45, 1),
        "DeutscheTelekom.graphml": (39, 62, 4),
        "ninux_roma.netjson.json": (147, 191, 2),
        "rocketfuel_3967_latencies.intra": (79, 147, 1),
        "cc-internet.dot": (19, 23, 4),
    }.items(),
)
def test_published_topologies(name, counts):
    made = topology(DATA / "topologies" / name)
    assert (len(set(made.names)), len(made.links), len(made.components())) == counts
    if name.endswith(".graphml"):
        expected = nx.Graph(nx.read_graphml(DATA / "topologies" / name))
        expected = nx.relabel_nodes(expected, dict(zip(expected, made.names, strict=True)))
        assert shape(graph_of(made)) == shape(expected)


@pytest.mark.parametrize(
    "header",
    [
        "source,destination",
        "src,dst",
        "from,to",
        "node1,node2",
        "agent,neighbour",
        "sender,receiver",
    ],
)
def test_the_headers_of_an_edge_list(imported, header):
    assert imported("e.csv", f"{header}\na,b\n").named_links() == [("a", "b")]


def test_any_other_first_row_of_words_is_a_link(imported):
    assert imported("e.csv", "hub,a\na,b\n").named_links() == [("hub", "a"), ("a", "b")]


@pytest.mark.parametrize("prefix", ["undirected:", "largest:undirected:", "undirected:largest:"])
def test_arcs_that_leave_a_graph_apart_are_links_if_the_user_says_so(imported, prefix):
    text = "digraph { b -> a; c -> a; c -> b }"
    with pytest.raises(InputError, match='Put "undirected:" before the name'):
        imported("g.dot", text).require_connected()
    made = imported("g.dot", text, prefix)
    assert (made.directed, len(made.links), len(made.components())) == (False, 3, 1)


def test_gml_as_igraph_writes_it(imported):
    text = 'Creator "graph [ 1"\ngraph\n[\nnode [ id 0 x NaN\n]\nnode [ id 1 ]\n'
    edges = "edge [ source 0 target 1 w 1e-05 ]\n" * 2
    assert imported("g.gml", f"{text}{edges}]").named_links() == [("0", "1")]


@pytest.mark.parametrize(
    ("attribute", "content", "name"),
    [
        ("label", '<data key="k">Oslo</data>', "Oslo"),
        ("name", '<data key="k">Oslo</data>', "Oslo"),
        ("colour", '<data key="k">red</data>', "n0"),
        ("shape", '<data key="k"><y:NodeLabel xmlns:y="urn:y">Oslo</y:NodeLabel></data>', "Oslo"),
    ],
)
def test_what_names_an_agent_in_graphml(imported, attribute, content, name):
    key = f'<key id="k" for="node" attr.name="{attribute}"/>'
    text = f'<graphml>{key}<graph><node id="n0">{content}</node></graph></graphml>'
    assert imported("g.graphml", text).names == (name,)


def test_graphml_with_a_hyperedge_is_refused(imported):
    with pytest.raises(InputError, match="plain edges"):
        imported("g.graphml", '<graphml><graph><node id="a"/><hyperedge/></graph></graphml>')


def test_the_largest_component_of_a_directed_graph_is_strongly_connected(imported):
    assert imported("e.txt", "a b\nb c\nc b\nc d\n", "largest:directed:").names == ("b", "c")


@pytest.mark.parametrize("name", ["g.toml", "g.graphml"])
def test_a_topology_file_has_at_most_50_mb(tmp_path, name):
    with (tmp_path / name).open("wb") as file:
        file.truncate(50_000_001)
    with pytest.raises(InputError, match="limit of 50 MB"):
        topology(tmp_path / name)


@pytest.mark.long
@needs_data
def test_the_published_links_of_grenoble():
    made = topology(DATA / "links/grenoble.k7.gz")
    assert (len(made.names), len(made.links), nx.diameter(graph_of(made))) == (50, 243, 8)
    assert len(topology(f"directed:{DATA}/links/grenoble.k7.gz").links) == 477


def test_an_agent_that_is_called_like_a_header_costs_no_link(imported):
    assert len(imported("e.txt", "a b\nsource a\nb target\n").links) == 3

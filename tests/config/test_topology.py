import json
import subprocess

import networkx as nx
import pytest

from agentd.config.bundled import bundled
from agentd.config.loading import load_launch
from agentd.errors import InputError
from tests.commands import invoke
from tests.config.graphs import graph_of, shape, topology
from tests.processes import agentd
from tests.support import document, load, sim

ISLANDS = """
[agents]
a.neighbours = ["b"]
b = {}
c = { neighbours = ["d", "e"], address = "127.0.0.1:9000" }
d = {}
e = {}
"""


@pytest.fixture
def saved(tmp_path):
    def save(text, name="t.toml"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


def test_a_disconnected_topology_is_refused_with_its_components_named(saved):
    with pytest.raises(InputError, match=r"2 components: \{a, b\}, \{c, d, e\}.*largest:"):
        load(document(str(saved(ISLANDS))))


def test_a_launch_file_can_keep_the_largest_component(saved):
    spec = f"largest:{saved(ISLANDS)}"
    kept = topology(spec)
    assert (kept.source, kept.named_links()) == (spec, [("c", "d"), ("c", "e")])
    assert (kept.address(0).port, kept.notes[0][-4:]) == (9000, "a, b")
    assert sim(spec).result["participants"] == ["c", "d", "e"]


def test_a_path_after_a_prefix_on_the_command_line_is_relative_to_the_shell(saved, monkeypatch):
    monkeypatch.chdir(saved("a 0 0\nb 0 1\nc 5 5\n", "p.txt").parent)
    launch = load_launch("average", ["topology=largest:radio:2:p.txt"])
    assert launch.topology.names == ("a", "b")


@pytest.mark.parametrize("spec", ["geometric:12", "directed-ring:4", "ring:1", "lab"])
def test_the_native_form_is_read_back(saved, spec):
    made = topology(spec)
    again = topology(saved(made.as_toml()))
    assert (again.names, shape(graph_of(again))) == (made.names, shape(graph_of(made)))
    for key in ("position", "address"):
        assert [getattr(e, key) for e in again.entries] == [getattr(e, key) for e in made.entries]


@pytest.mark.processes
def test_make_converts_and_show_agrees(saved, tmp_path):
    names = ['say "hi"', "10.0.0.1", "back\\slash $(x) 🌡"]
    source = saved(json.dumps(nx.node_link_data(nx.path_graph(names))), "g.json")
    out = tmp_path / "out.toml"
    assert agentd("topology", "make", source, "--out", out).returncode == 0
    shown = json.loads(agentd("topology", "show", out, "--json").stdout)
    assert (shown["agents"], shown["links"]) == (names, [names[:2], names[1:]])
    again = agentd("topology", "make", "ring:3", "--out", out)
    assert (again.returncode, "--force" in again.stderr) == (2, True)
    assert topology(out).names == tuple(names)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", pytest.param("cp1252", marks=pytest.mark.processes)]
)
def test_files_saved_on_windows(tmp_path, encoding):
    (tmp_path / "nets").mkdir()
    files = {
        "nets/t.toml": '[agents."café"]\nneighbours = ["b"]\n[agents.b]\n',
        "l.toml": "# 20 °C\ntopology = 'nets\\t.toml'\n[protocol]\nname = 'average'\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding, newline="\r\n")
    if encoding == "cp1252":  # That does no harm in a comment, and in a name it needs the remedy.
        with pytest.raises(InputError, match="'café': iconv -f windows-1252 -t utf-8") as caught:
            load_launch(str(tmp_path / "l.toml"))
        command = [*caught.value.details[0].split(": ")[1].split()[:-1], tmp_path / "nets/t.toml"]
        command[-1].write_bytes(subprocess.check_output(command))
    assert load_launch(str(tmp_path / "l.toml")).topology.named_links() == [("café", "b")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[agents]", "0 agents"),
        ("[agents.a", "not valid TOML"),
        ('[agents.pi1]\nneighbours = ["pi22"]\n[agents.pi2]', "Did you mean 'pi2'"),
        ('[agents.a]\nneighbors = ["a"]', "Did you mean 'neighbours'"),
        ('[agents.a]\nneighbours = ["a"]', "lists itself"),
        ('[agents.a]\naddress = "pi1"', "not an address"),
        ('[agents.a]\n[agents.b]\naddress = "127.0.0.1:7400"', "a listens on"),
        ('[agents."a\\nb"]', "cannot be a name"),
    ],
)
def test_refusals(saved, text, message):
    with pytest.raises(InputError, match=message):
        topology(saved(text))


def test_bundled_topologies_are_what_they_say():
    for name, path in bundled("topologies").items():
        assert path.read_text().startswith("# ")
        assert nx.is_connected(graph_of(topology(name)).to_undirected())
    assert nx.is_isomorphic(graph_of(topology("petersen")), nx.petersen_graph())
    assert list(nx.bridges(graph_of(topology("dumbbell")))) == [("a1", "b1")]


def test_addresses_are_on_loopback_from_7400_unless_given(saved):
    made = topology(saved('[agents]\na = {}\nb.address = "[::1]:9000"\nc = {}\n'))
    addresses = [tuple(made.address(agent)) for agent in range(3)]
    assert addresses == [("127.0.0.1", 7400), ("::1", 9000), ("127.0.0.1", 7402)]


def test_a_name_has_at_most_64_characters(saved):
    assert topology(saved(f"[agents.{'n' * 64}]")).names == ("n" * 64,)
    with pytest.raises(InputError, match="cannot be a name"):
        topology(saved(f"[agents.{'n' * 65}]"))


def test_make_prints_unless_given_a_file_and_replaces_one_with_force(saved):
    printed = invoke("topology", "make", "geometric:6", "--seed", 2).stdout
    out = saved("mine")
    invoke("topology", "make", "geometric:6", "--seed", 2, "-o", out, "--force")
    assert out.read_text() == printed
    positions = [entry.position for entry in topology(out).entries]
    assert positions == [entry.position for entry in topology("geometric:6", seed=2).entries]


@pytest.mark.parametrize("command", ["show", "make"])
def test_what_an_import_changed_is_reported(saved, command):
    said = invoke("topology", command, saved("a b\nb a\nb b\n", "e.txt")).output
    assert "repeat a link are merged: 1" in said
    assert "to itself are left out: 1" in said

import pytest

from agentd.errors import InputError
from agentd.inputs.flows import SINK, SOURCE
from agentd.workloads.mincut import generate
from tests.support import document, load, sim

GRAPH = "c a comment\np max 4 4\nn 1 s\nn 4 t\na 1 2 0.3\na 2 3 0.1\na 2 3 0.1\na 3 4 1e30\n"


def launch(tmp_path, text):
    (tmp_path / "graph.max").write_bytes(text.encode())
    return "ring", "greedicolumn", {"kind": "mincut", "graph": str(tmp_path / "graph.max")}, None


@pytest.mark.parametrize("text", [GRAPH, "\ufeff" + GRAPH.replace("\n", "\r\n").upper()])
def test_decimals_parallel_arcs_and_endless_capacities(tmp_path, text):
    result = sim(*launch(tmp_path, text)).result
    assert (result["selection"], result["value"], result["status"]) == (["2"], 0.2, "ok")


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("p max", "p min", "not a DIMACS flow problem"),
        ("n 4 t\n", "", "one source and one sink"),
        ("a 1 2 0.3", "a 1 9 0.3", "line 5: '9' is not a vertex"),
        ("0.3", "-1", "line 5: '-1' is not a capacity"),
        ("0.3", "nan", "is not a capacity"),
        ("0.3", "0.30000000000000004", "Round them"),
        ("a 3 4 1e30\n", "", "it has 3 arcs, and its first line says 4"),
        ("p max 4", "p max 4000", "more than the limit"),
    ],
)
def test_a_bad_graph_is_told_with_its_place(tmp_path, old, new, complaint):
    with pytest.raises(InputError, match=complaint):
        load(document(*launch(tmp_path, GRAPH.replace(old, new))))


def test_a_hard_graph_is_the_same_with_three_times_the_capacity_at_the_source_and_the_sink():
    usual, hard = (generate(30, is_hard, seed=1).arcs for is_hard in (False, True))
    assert hard == [(a, b, c * (3 if a == SOURCE or b == SINK else 1)) for a, b, c in usual]
    assert 0.1 <= min(float(c) for *_, c in usual) < max(c for *_, c in usual) <= 10

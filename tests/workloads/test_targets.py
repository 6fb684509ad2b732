"""The workload `targets`."""

import itertools
import math
import random

import pytest

import agentd
from agentd.agent.config import AgentConfig
from agentd.config.loading import build_launch
from tests import oracles
from tests.support import document, load, sim

ROWS = "owner,choice,target\na,left,door\na,right,gate\nb,left,door\nb,left,yard\nb,off,\n"


def table(folder, text=ROWS, **more):
    (folder / "views.csv").write_text(text)
    for key in {"weights"} & more.keys():
        (path := folder / "weights.csv").write_text(more[key])
        more[key] = str(path)
    return {"kind": "targets", "table": str(folder / "views.csv"), **more}


def test_f_is_the_expected_weight_that_is_detected(tmp_path):
    rng, weights = random.Random(1), {"x": 2, "y": 0.5, "z": 7}
    chances = {(o, c, t): rng.randint(0, 10) / 10 for o in "abc" for c in "lr" for t in weights}
    rows = "".join(f"{o},{c},{t},{p}\n" for (o, c, t), p in chances.items())
    listed = "target,weight\n" + "".join(f"{t},{w}\n" for t, w in weights.items())
    workload = table(tmp_path, f"owner,choice,target,probability\n{rows}", weights=listed)
    result = sim("complete", "rag", workload, None).result
    picks, expected = [tuple(name.split("/")) for name in result["selection"]], 0
    for target, weight in weights.items():
        for outcome in itertools.product([True, False], repeat=len(picks)):
            each = [chances[*pick, target] for pick in picks]
            chance = math.prod(p if hit else 1 - p for p, hit in zip(each, outcome, strict=True))
            expected += weight * chance * any(outcome)
    assert (len(picks), result["value"]) == (3, pytest.approx(expected))


@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        "\ufeff" + ROWS.replace(",", ";").replace("\n", "\r\n").replace("owner", "Owner"),
        "target,choice,owner\ndoor,left,a\ngate,right,a\ndoor,left,b\nyard,left,b\nyard,left,b\n",
    ],
)
def test_a_table_as_people_save_it(tmp_path, text):
    result = sim("overlap", "rag", table(tmp_path, text), None).result
    assert (result["selection"], result["value"]) == (["a/right", "b/left"], 3)


def test_owners_that_are_no_agents_pair_up_with_them_in_order(tmp_path):
    result = sim("path:2", "rag", table(tmp_path), None).result
    assert result["selection"] == ["0/right", "1/left"]
    assert "0 is a, 1 is b" in result["notes"][0]


def test_each_agent_may_have_a_file_of_its_own_and_needs_no_other(tmp_path):
    (tmp_path / "0.csv").write_text("choice,target\nleft,door\nright,gate\n")
    workload = {"kind": "targets", "table": f"{tmp_path}/{{agent}}.csv"}
    launch = build_launch(document("path:2", "rag", workload, None), tmp_path / "launch.toml")
    assert AgentConfig.of(launch, 0).elements == ("0/left", "0/right")
    (tmp_path / "1.csv").write_text("owner,choice,target\n1,left,door\n1,left,yard\n")
    assert sim("path:2", "rag", workload, None).result["selection"] == ["0/right", "1/left"]
    with pytest.raises(agentd.InputError, match="no file lists them all"):
        sim("overlap", "rag", workload, None)
    (tmp_path / "1.csv").write_text("owner,choice,target\n0,left,door\n")
    with pytest.raises(agentd.InputError, match=r"1\.csv, line 2, column 1: '0' is not 1"):
        sim("path:2", "rag", workload, None)


def test_agents_with_other_weights_differ_in_their_settings(tmp_path):
    def settings(weight):
        listed = f"target,weight\ndoor,{weight}\ngate,1\nyard,1\n"
        workload = table(tmp_path, weights=listed)
        return load(document("ring", "rag", workload, None)).common_settings.values

    assert settings(1) == settings(1.0) != settings(2)


def test_generated_cameras_see_a_quarter_circle_and_are_linked_if_they_share_a_target():
    result = sim("overlap", "greedy", {"kind": "targets", "cameras": 12}, None, seed=3).result
    scene, views = result["scene"], {}
    places = [complex(*place) for place in scene["places"]]
    for number, (name, (camera, seen)) in enumerate(scene["choices"].items()):
        facing = complex(math.cos(number * math.pi / 4), math.sin(number * math.pi / 4))
        for at in ((places[12 + target] - places[camera]) / facing for target in seen):
            assert abs(at) <= 2.02
            assert at.real >= abs(at.imag) - 0.03
        views[name] = seen
    weights = dict(enumerate(scene["weights"]))
    assert {*weights.values()} == {*range(1, 10)}
    assert result["value"] == oracles.detected(views, weights, result["selection"])
    assert result["value"] <= oracles.best_detection(views, weights)[0] <= result["bound"]
    sharing = {
        frozenset([a.split("/")[0], b.split("/")[0]])
        for a, b in itertools.combinations(views, 2)
        if {*views[a]} & {*views[b]}
    }
    assert {*map(frozenset, result["topology"]["links"])} == {p for p in sharing if len(p) == 2}


def test_the_field_follows_the_seed_unless_it_has_its_own():
    def value(seed, /, **more):
        return sim("ring:5", "rag", {"kind": "targets", **more}, None, seed=seed).result["value"]

    assert value(1) != value(2) == value(1, seed=2)


@pytest.mark.parametrize(
    ("text", "more", "message"),
    [
        ("owner,choice,target,probability\na,l,x,80\n", {}, "'80' is not a probability"),
        ("owner,choice,target,probability\na,l,x,\n", {}, "is not a probability"),
        ("owner,choice,target,probability\na,l,x,1\na,l,x,0.5\n", {}, "another probability"),
        ("owner,choice,target,probability\na,l,,0.5\n", {}, "a probability and no target"),
        ("owner,choice,target,probability,cost\na,l,x,1,2\n", {}, "nothing uses cost. Leave"),
        ("owner,choice,target,p\na,l,x,0.5\n", {}, "nothing uses p. Call it probability"),
        ("owner,choice,target,weight\na,l,x,5\n", {}, "name it in weights"),
        ("owner,choice,target\na,l,Door\nb,l,door\n", {}, "names look alike"),
        ("owner,choice\na,l\n", {}, "no column is called 'target'"),
        ("owner,choice,target\n", {}, "no owner has a choice"),
        (ROWS + "c,l,x\n", {}, "the topology has no a, b, c"),
        (ROWS, {"weights": "target,weight\ndoor,1\n"}, "it lacks gate, yard"),
        (ROWS, {"cameras": 2}, "cameras: it applies to generated cameras"),
    ],
)
def test_refusals_of_a_table(tmp_path, text, more, message):
    with pytest.raises(agentd.InputError, match=message):
        load(document("path:2", "rag", table(tmp_path, text, **more), None))


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"cameras": 3}, "each agent is a camera, and the topology has 2"),
        ({"radio_range": 3}, 'radio_range: it applies to topology = "overlap"'),
        ({"weights": "w.csv"}, "Give table"),
    ],
)
def test_refusals_of_a_generated_field(more, message):
    with pytest.raises(agentd.InputError, match=message):
        load(document("path:2", "rag", {"kind": "targets", **more}, None))


def test_a_column_of_remarks_changes_nothing(tmp_path):
    rows = "owner,choice,target,probability,Remarks\na,x,7,0.5,checked\nb,x,,,\n"
    assert sim("ring", "rag", table(tmp_path, rows), None).result["value"] == 0.5


def test_a_target_that_pandas_has_made_a_float_is_the_same_target(tmp_path):
    rows = "owner,choice,target\na,x,7\nb,x,7.0\n"
    assert sim("ring", "rag", table(tmp_path, rows), None).result["value"] == 1
    assert sim("ring", "rag", table(tmp_path, rows, names="exact"), None).result["value"] == 2

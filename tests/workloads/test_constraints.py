import random

import numpy as np
import pytest

from agentd.agent.config import AgentConfig
from agentd.config.loading import build_launch
from agentd.errors import InputError
from tests import oracles
from tests.matroids import MATROIDS, draw_matroid
from tests.support import document, load, sim, sites

SEVEN = {"kind": "facility", "sites": 7}


@pytest.mark.parametrize("kind", MATROIDS)
@pytest.mark.parametrize("seed", range(6))
def test_independence_additions_and_weights_match_the_definition(tmp_path, kind, seed):
    constraint, allows = draw_matroid(random.Random(seed), kind, sites(range(1, 8)), tmp_path)
    matroid, elements = load(document(workload=SEVEN, constraint=constraint)).matroid, np.arange(7)
    allowed = {frozenset(one) for one in oracles.subsets(range(7), 7) if allows(one)}
    for one in oracles.subsets(range(7), 7):
        assert matroid.allows(one) == (frozenset(one) in allowed)
    for one in allowed:
        joiners = [e for e in range(7) if e not in one and one | {e} in allowed]
        assert matroid.additions(sorted(one), elements).tolist() == joiners
    weights = np.random.default_rng(seed).integers(-3, 9, 7)
    assert matroid.heaviest(elements, weights) == max(weights[list(one)].sum() for one in allowed)


def test_an_agent_keeps_its_own_elements_attributes_and_hears_the_others(tmp_path):
    for agent, rows in enumerate(["s1,a,b\ns3,b,c\n", "s2,a,c\n"]):
        (tmp_path / f"{agent}.csv").write_text("element,u,v\n" + rows)
    content = {
        "workload": {"kind": "facility", "sites": 3},
        "constraint": {"kind": "graphic", "table": str(tmp_path / "{agent}.csv")},
    }
    assert AgentConfig.of(load(document("path:2", **content)), 1).matroid._of == {1: ["a", "c"]}
    assert len(sim("path:2", "exchange", **content).result["selection"]) == 2


@pytest.mark.parametrize(
    ("kind", "table", "complaint"),
    [
        ("partition", "element,part\ns1,a\n", "it lacks s2"),
        ("partition", "element,part\ns1,a\ns2,a\ns1,b\n", "line 4: s1 already has another row"),
        ("partition", "element,part\ns1,a\nS2,a\n", "'S2' is not an element"),
        ("graphic", "element,from,to\ns1,a,b\n", "no column is called 'u'"),
        ("linear", "element,x\ns1,1\ns2,\n", "line 3, column 2"),
        ("linear", "element\ns1\ns2\n", "no coordinates"),
    ],
)
def test_a_bad_table_is_told_with_its_place(tmp_path, kind, table, complaint):
    (tmp_path / "t.csv").write_text(table)
    constraint = {"kind": kind, "table": str(tmp_path / "t.csv")}
    with pytest.raises(InputError, match=complaint):
        load(document(workload={"kind": "facility", "sites": 2}, constraint=constraint))


LIMITS = "element,part,limit\ns1,n,1\ns2,n,\ns3,s,3\ns4,s,3\ns5,s,3\ns6,s,3\ns7,w,0\n"


def parts(folder, text=LIMITS, **keys):
    (folder / "parts.csv").write_text(text)
    return {"kind": "partition", "table": str(folder / "parts.csv")} | keys


@pytest.mark.parametrize("protocol", ["greedy", "exchange"])
def test_a_column_gives_each_part_its_own_limit(tmp_path, protocol):
    result = sim("ring:3", protocol, SEVEN, None, constraint=parts(tmp_path)).result
    chosen = [int(name[1:]) for name in result["selection"]]
    assert np.histogram(chosen, [1, 3, 7, 8])[0].tolist() == [1, 3, 0]


def test_the_sides_of_a_split_share_each_parts_limit_and_a_part_with_none_has_the_keys(tmp_path):
    constraint = parts(tmp_path, LIMITS.replace("s7,w,0", "s7,w,"), limit=0)
    matroid = load(document("ring:7", workload=SEVEN, constraint=constraint)).matroid
    assert matroid.limits.tolist() == [1, 3, 0]
    assert [matroid.for_view(n, 7).limits.tolist() for n in (4, 3)] == [[1, 2, 0], [0, 1, 0]]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (LIMITS.replace("s4,s,3", "s4,s,2"), {}, "s has several limits"),
        (LIMITS.replace("w,0", "w,0.5"), {}, "'0.5' is not a limit"),
        (LIMITS.replace("limit", "quota"), {}, "nothing uses quota. Call it limit"),
        (LIMITS, {"limit": 2}, "constraint.limit would do nothing"),
        (LIMITS.replace("part", "group"), {"kind": "transversal"}, "nothing uses limit"),
    ],
)
def test_no_limit_is_passed_over(tmp_path, text, keys, message):
    with pytest.raises(InputError, match=message):
        load(document(workload=SEVEN, constraint=parts(tmp_path, text, **keys)))


def test_a_protocol_that_takes_one_of_each_part_refuses_a_column_of_other_limits(tmp_path):
    with pytest.raises(InputError, match="sga takes one element of each part"):
        load(document("ring:3", "sga", SEVEN, constraint=parts(tmp_path)))


def test_where_agents_own_tables_differ_check_refuses_and_daemons_take_the_least(tmp_path):
    for agent, limit in enumerate([3, 2]):
        rows = (f"s{n + 1},all,{limit}\n" for n in range(agent, 7, 2))
        (tmp_path / f"{agent}.csv").write_text("element,part,limit\n" + "".join(rows))
    constraint = {"kind": "partition", "table": str(tmp_path / "{agent}.csv")}
    content = document("ring:2", "greedy", SEVEN, None, constraint=constraint)
    with pytest.raises(InputError, match="all has several limits"):
        load(content)
    own = [build_launch(content, tmp_path / "l.toml").matroid_of([agent]) for agent in range(2)]
    pooled = [*own[0].attributes([0, 2, 4, 6]), *own[1].attributes([1, 3, 5])]
    assert own[0].from_attributes(pooled).limits.tolist() == [2]

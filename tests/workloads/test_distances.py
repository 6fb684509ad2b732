"""`facility` from what location planners have."""

import csv
import itertools
from pathlib import Path

import numpy as np
import pytest

from agentd.errors import InputError
from tests.exports import remedies
from tests.support import DATA, document, load, needs_data, sim

RNG = np.random.default_rng(3)
MINUTES, PEOPLE = RNG.integers(1, 60, (9, 6)), RNG.integers(1, 500, 9)
NAMED = {"client_column": "from_id", "site_column": "to_id", "value_column": "travel_time"}
POLISH = {"name": "greedy", "polish": True}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pairs = [(c, s, MINUTES[c, s]) for c, s in np.ndindex(MINUTES.shape)]
    tables = {
        "od": ["from_id,to_id,km,travel_time", *(f"{c},s{s},1,{x}" for c, s, x in pairs)],
        "plain": [
            "site,client,minutes,weight",
            *(f"s{s},{c},{x},{PEOPLE[c]}" for c, s, x in pairs),
        ],
        "wide": ["client,people,s0,s1,s2,s3,s4,s5"]
        + [",".join(map(str, [c, PEOPLE[c], *row])) for c, row in enumerate(MINUTES)],
        "people": ["id,population", *(f"{c},{n}" for c, n in reversed([*enumerate(PEOPLE)]))],
        "sites": [f"s{s}" for s in range(6)],
    }
    for agent in range(3):
        own = (f"{c},s{s},{x}" for c, s, x in pairs if c % 3 == agent and x <= 20)
        tables[f"own{agent}"] = ["client,site,distance", *own]
    for name, lines in tables.items():
        Path(f"{name}.csv").write_text("\n".join(lines) + "\n")


def solved(k=2, **keys):
    result = sim("ring:3", POLISH, {"kind": "facility"} | keys, k).result
    return result, MINUTES[:, [int(name[1:]) for name in result["selection"]]].min(axis=1)


@pytest.mark.parametrize(
    "keys",
    [
        {"distances": "od.csv", "weights": "people.csv", **NAMED},
        {"distances": "plain.csv"},
        {"distances": "wide.csv", "weight_column": "people"},
    ],
)
def test_without_a_radius_the_weighted_distance_is_least(keys):
    result, nearest = solved(**keys)
    pairs = itertools.combinations(range(6), 2)
    assert PEOPLE @ nearest == min(PEOPLE @ MINUTES[:, pair].min(axis=1) for pair in pairs)
    total = MINUTES.max() * PEOPLE.sum()
    assert result["value"] == total - PEOPLE @ nearest
    assert f"the distances is {total:,} less the value" in result["notes"][-1]


@pytest.mark.parametrize(
    "keys",
    [
        {"distances": "plain.csv"},
        {"distances": "own{agent}.csv", "catalogue": "sites.csv", "weights": "people.csv"},
    ],
)
def test_within_a_radius_clients_count_whole_or_less_with_distance(keys):
    result, nearest = solved(radius=20, **keys)
    assert result["value"] == PEOPLE[nearest <= 20].sum() > 0
    result, nearest = solved(radius=20, decay="linear", **keys)
    assert result["value"] == PEOPLE @ np.maximum(20 - nearest, 0)


def test_a_client_at_the_radius_is_served_and_one_with_no_distance_is_not():
    Path("d.csv").write_text("client,site,distance,toll\na,x,5,1\nb,x,,1\nc,y,5.1,2\n")
    result = sim("ring:2", workload={"kind": "facility", "distances": "d.csv", "radius": 5}).result
    assert result["value"] == 1
    assert result["notes"] == ["d.csv: no site is within 5 of b, c"]


@pytest.mark.parametrize("weights", ["1,1,1,1", "900,900,0.5,0"])
def test_a_site_that_a_client_cannot_reach_does_not_count_as_near(weights):
    rows = zip("wxyz", ["0,10", "0,9", ",9", ",10"], weights.split(","), strict=True)
    Path("d.csv").write_text("client,a,b,w\n" + "".join(",".join(row) + "\n" for row in rows))
    workload = {"kind": "facility", "distances": "d.csv", "weight_column": "w"}
    assert sim("ring:2", workload=workload, k=1).result["selection"] == ["b"]


@pytest.mark.parametrize(
    "half",
    [
        ",A,B,C\nA,0,,\nB,1,0,\nC,2,1,0\n",
        "client,A,B,C\nA,0,1,2\nB,0,0,1\nC,0,0,0\n",
        "client,site,distance\nA,B,1\nA,C,2\nB,C,1\n",
    ],
)
def test_half_a_matrix_of_distances_is_refused_until_it_is_filled_in_or_meant(half):
    workload = {"kind": "facility", "distances": "d.csv", "radius": 1}
    Path("d.csv").write_text(half)
    with pytest.raises(InputError, match="one triangle of the matrix is empty") as caught:
        sim("ring:2", workload=workload, k=1)
    (keys,) = remedies(caught.value).values()
    assert sim("ring:2", workload=workload | keys, k=1).result["status"] == "ok"
    Path("d.csv").write_text(",A,B,C\nA,0,1,2\nB,1,0,1\nC,2,1,0\n")
    result = sim("ring:2", workload=workload, k=1).result
    assert (result["selection"], result["value"]) == (["B"], 3)


def test_the_named_client_column_of_the_weights_counts_also_where_it_is_the_first():
    Path("d.csv").write_text("id,site,distance\n7,x,1\n")
    Path("w.csv").write_text("id,client,weight\n7,Ann,3\n")
    keys = {"distances": "d.csv", "weights": "w.csv", "client_column": "id", "radius": 5}
    assert sim("ring:1", workload={"kind": "facility"} | keys).result["value"] == 3


def test_benefits_take_named_columns_and_weights_too():
    result = sim(
        "ring:3",
        workload={"kind": "facility", "benefit": "od.csv", "weights": "people.csv"} | NAMED,
        k=6,
    ).result
    assert result["value"] == PEOPLE @ MINUTES.max(axis=1)


@needs_data
def test_the_published_optimum_of_pmed1():
    (_, *names), *rows = csv.reader((DATA / "facility/pmed1.csv").read_text().splitlines())
    lines = (
        f"{c},{s},{400 - int(x)}\n" for c, *row in rows for s, x in zip(names, row, strict=True)
    )
    Path("pmed.csv").write_text("client,site,distance\n" + "".join(lines))
    result = sim("ring:3", POLISH, {"kind": "facility", "distances": "pmed.csv"}, 5).result
    assert f"distances is {result['value'] + 5819:,.0f} less the value" in result["notes"][0]


@pytest.mark.parametrize(
    ("keys", "text", "message"),
    [
        ({"distances": "od.csv"}, "", 'site_column = "to_id"'),
        ({"distances": "x.csv"}, "client,site,km,min\na,x,1,2", "which column has the distance"),
        (
            {"distances": "x.csv"},
            "client,site,km\na,x,-1",
            "column 3: '-1' is negative",
        ),
        ({"distances": "x.csv"}, "client,site,km,weight\na,x,1,2\na,y,1,3", "another weight"),
        ({"distances": "x.csv"}, "client,site,km,weight\na,x,1,", "'' is not a weight"),
        ({"benefit": "od.csv", "weights": "x.csv"} | NAMED, "client,weight\n0,1", "it lacks 1, 2"),
        ({"distances": "plain.csv", "weights": "people.csv"}, "", "a column of weights too"),
        ({"distances": "plain.csv", "benefit": "wide.csv"}, "", "both benefit and distances"),
        ({"benefit": "wide.csv", "radius": 3}, "", "radius: it applies to distances alone"),
        ({"distances": "plain.csv", "decay": "linear"}, "", "decay: it applies within a radius"),
        ({"weights": "people.csv"}, "", "it has weights but no benefit"),
        ({"distances": "own{agent}.csv", "catalogue": "sites.csv"}, "", "none knows the longest"),
    ],
)
def test_what_cannot_work_is_refused(keys, text, message):
    Path("x.csv").write_text(text)
    with pytest.raises(InputError) as caught:
        load(document("ring:3", workload={"kind": "facility"} | keys))
    assert message in str(caught.value)

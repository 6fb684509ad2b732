from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agentd.agent.config import AgentConfig
from agentd.errors import InputError
from agentd.inputs.pairs.files import read_pairs
from agentd.maths.facility import FacilityLocation
from agentd.maths.sparse_facility import Entries, SparseFacilityLocation
from agentd.workloads.facility import function_of
from tests import oracles
from tests.support import DATA, document, load, needs_data, simulate_launch, write_benefits

MATRIX = np.arange(18.0).reshape(6, 3)


@pytest.fixture
def read(tmp_path):
    def read(text, catalogue=None):
        (tmp_path / "b.csv").write_text(text)
        return read_pairs(tmp_path / "b.csv", catalogue)

    return read


@pytest.mark.parametrize("seed", range(3))
def test_gains_are_right_whatever_was_asked_before(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(0, 9, (700, 40))
    function, selection = FacilityLocation(matrix.astype(float)), []
    for _ in range(60):
        grown, other = [*selection, rng.integers(40)], rng.integers(40, size=3).tolist()
        selection = list(dict.fromkeys([grown, grown, selection[1:], other][rng.integers(4)]))
        outside = rng.permutation(np.setdiff1d(np.arange(40), selection))[: rng.choice([1, 40])]
        before, *after = (
            matrix[:, selection + extra].max(axis=1, initial=0).sum()
            for extra in [[], *([site] for site in outside)]
        )
        gains = map(function.scale.to_float, function.gains(selection, outside).tolist())
        assert list(gains) == [value - before for value in after]


def test_an_agent_keeps_only_its_own_clients_rows(tmp_path):
    launch = load(document("ring:3", workload=write_benefits(tmp_path / "b.csv", MATRIX)))
    for agent in range(3):
        kept = AgentConfig.of(launch, agent).share.benefit
        assert kept.tolist() == MATRIX[agent::3].tolist()
        assert kept.base is None, "a view would keep the whole matrix alive"


def test_an_agent_with_a_file_of_its_own_needs_no_other(tmp_path):
    (tmp_path / "sites.csv").write_text("s2\ns1\ns0\nNew York\n")
    for agent in range(2):
        write_benefits(tmp_path / f"{agent}.csv", MATRIX[agent::2])
    workload = {
        "kind": "facility",
        "benefit": str(tmp_path / "{agent}.csv"),
        "catalogue": str(tmp_path / "sites.csv"),
    }
    launch = load(document("ring:2", workload=workload))
    (tmp_path / "0.csv").unlink()
    assert AgentConfig.of(launch, 1).share.benefit[0].tolist() == [5, 4, 3, 0]


@pytest.mark.parametrize(
    "text",
    [
        "client,a,b\n01,1.5,\n02,0,2\n",
        "a,b,Client\n1.5,0,01\n0,2,02\n",
        "Benefits\n\n;a;b\n01;1,5;0\n02;-;2\n",
        "Site,Client,Benefit,Remark\na,01,1.5,near\nb,02,2,\n",
    ],
)
def test_wide_and_long_forms_agree(read, text):
    pairs = read(text)
    matrix = function_of(pairs.rows()).benefit
    assert (*pairs[:2], matrix.tolist()) == (("01", "02"), ("a", "b"), [[1.5, 0], [0, 2]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,1,5\n3,4,6\n", "If each row is a pair"),
        ("a,b\n1,2\n", "could hold clients' names"),
        ("client,a\n", "no client"),
        ("client,a,b\nc1,1,-2\n", "line 2, column 3: '-.' is negative"),
        ("client,a\nc1,1\nc2,2\nTotal,3\n", "looks like a sum"),
        ("client,site,benefit\nc,a,1\nc,a,2\n", "line 3: c already has another benefit"),
        ("client,site,benefit\nc,a,-1\n", "line 2, column 3: '-.' is negative"),
        ("site,benefit\na,1\n", "which column has the client"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_small_file_never_becomes_a_huge_matrix(read):
    pairs = read("client,site,benefit\n" + "".join(f"c{n},s{n},1\n" for n in range(10_001)))
    assert len(function_of(pairs.rows()).benefit.values) == 10_001
    with pytest.raises(InputError, match="limit of 100,000,000"):
        read("client,s0\n" + "".join(f"c{n},1\n" for n in range(10_001)), pairs.sites)


@given(st.integers(0, 10**6), st.sampled_from([0, 0.1, 0.5]))
def test_entries_give_what_their_matrix_gives(seed, share):
    rng = np.random.default_rng(seed)
    matrix = rng.random((9, 7)) * (rng.random((9, 7)) < share)
    dense, sparse = FacilityLocation(matrix), SparseFacilityLocation(Entries.of(matrix))
    for name in ("extent", "scale"):
        assert getattr(sparse, name) == getattr(dense, name)
    assert (sparse.rounding(), sparse.least_term()) == (dense.rounding(), dense.least_term())
    order = rng.permutation(7)
    for size in (0, 2, 3, 1, 7):
        inside, outside = order[:size].tolist(), order[size:]
        assert sparse.value(inside) == dense.value(inside)
        assert sparse.gains(inside, outside).tolist() == dense.gains(inside, outside).tolist()
        assert sparse.potential(inside, None) == pytest.approx(dense.potential(inside, None))
        expected = dense.potential_gains(inside, outside, None)
        assert sparse.potential_gains(inside, outside, None) == pytest.approx(expected)


@pytest.mark.parametrize("is_split", [False, True])
@pytest.mark.parametrize("keys", [{}, {"radius": 4}, {"radius": 7, "decay": "linear"}])
def test_a_sparse_table_has_the_answer_and_the_fingerprint_of_the_wide_one(
    tmp_path, monkeypatch, keys, is_split
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("agentd.workloads.facility.SMALL_CELLS", 0)
    rng, sites = np.random.default_rng(1), [f"s{n}" for n in range(30)]
    near = {f"c{n}": {sites[n]: 1, rng.choice(sites): rng.integers(1, 9)} for n in range(30)}
    near["c0"] = dict.fromkeys(sites, 9)
    Path("sites.csv").write_text("\n".join(sites))
    Path("w.csv").write_text("".join(f"{client},{n % 4}\n" for n, client in enumerate(near)))
    for part, clients in {"all": [*near], "0": [*near][:9], "1": [*near][9:]}.items():
        long = (f"{c},{site},{x}\n" for c in clients for site, x in near[c].items())
        Path(f"long-{part}.csv").write_text("client,site,benefit\n" + "".join(long))
        wide = [["client", *sites], *([c, *(near[c].get(x, "") for x in sites)] for c in clients)]
        Path(f"wide-{part}.csv").write_text("".join(",".join(map(str, x)) + "\n" for x in wide))

    def launched(form):
        table = {
            "distances" if keys else "benefit": f"{form}-{'{agent}' if is_split else 'all'}.csv"
        }
        more = {"kind": "facility", "catalogue": "sites.csv", "weights": "w.csv"}
        return load(document("ring:2", workload=table | keys | more))

    long, wide = launched("long"), launched("wide")
    assert isinstance(long.share([1]), SparseFacilityLocation)
    assert long.common_settings == wide.common_settings
    ours, theirs = (simulate_launch(one).result for one in (long, wide))
    assert [ours[key] for key in ("selection", "value", "bound")] == [
        theirs[key] for key in ("selection", "value", "bound")
    ]


@needs_data
@pytest.mark.parametrize(
    ("name", "k", "expected"), [("pmed1", 5, 34_109), ("pmed2", 10, 35_882), ("scp42", 10, 84)]
)
def test_or_library_greedy_values(name, k, expected):
    (numbers,) = read_pairs(DATA / f"facility/{name}.csv").rows()
    matrix = numbers.dense() if isinstance(numbers, Entries) else numbers

    def value(chosen):
        return matrix[:, chosen].max(axis=1, initial=0).sum()

    assert value(oracles.greedy(value, range(matrix.shape[1]), k)) == expected

"""What a value is compared with, and how often an online run tells of it."""

import itertools

import pytest

from tests.support import sim, write_benefits


@pytest.mark.parametrize(("k", "random"), [(2, 2), (None, 5)])
def test_random_is_the_mean_of_bases_or_without_a_constraint_of_halves(tmp_path, k, random):
    benefits = [[int(client == site) for site in range(10)] for client in range(10)]
    result = sim("ring:2", workload=write_benefits(tmp_path / "b.csv", benefits), k=k).result
    assert result["baselines"] == {"greedy": k or 10, "random": pytest.approx(random, rel=0.1)}


def test_a_cut_has_no_baselines():
    result = sim("ring:2", "greedicolumn", {"kind": "mincut", "nodes": 3}, None).result
    assert (result["status"], result["baselines"]) == ("ok", {})


def test_online_an_agent_decides_at_most_every_2_s():
    *decisions, _ = sim("ring:2", "trial", run={"duration": 11}).of("decide", "0")
    gaps = [b["t"] - a["t"] for a, b in itertools.pairwise(decisions)]
    assert len(gaps) >= 2
    assert min(gaps) >= 2 - 1e-5
    assert all("step" in decision for decision in decisions)

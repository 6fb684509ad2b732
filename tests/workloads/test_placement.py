"""Which agent gets which of the data's owners."""

import pytest

from agentd.errors import InputError
from tests.support import document, load, sim


@pytest.fixture
def sites(tmp_path):
    def workload(*names, **settings):
        (tmp_path / "b.csv").write_text(f"client,{','.join(names)}\nc{',1' * len(names)}\n")
        return {"kind": "facility", "benefit": str(tmp_path / "b.csv")} | settings

    return workload


@pytest.mark.parametrize(
    ("topology", "names", "assign", "owners"),
    [
        ("trio", ["right", "left"], "name", [2, 0]),
        ("trio", ["right", "left"], "order", [0, 1]),
        ("trio", ["right", "elsewhere"], "order", [0, 1]),
        ("trio", ["p", "q", "r", "s"], "name", [0, 1, 2, 0]),
        ("ring:3", ["2", "0"], "name", [0, 1]),
    ],
)
def test_owners_go_to_their_namesakes_or_are_dealt_out(sites, topology, names, assign, owners):
    assert load(document(topology, workload=sites(*names, assign=assign))).owners.tolist() == owners


def test_a_partial_match_is_refused(sites):
    with pytest.raises(InputError, match="are agents, but not elsewhere"):
        load(document("trio", workload=sites("right", "elsewhere")))


def test_a_spare_agent_relays_and_holds_nothing(sites):
    outcome = sim("trio", workload=sites("left", "right"), k=2)
    assert (outcome.result["status"], outcome.held_at_end()) == ("ok", ["left", "right"])
    assert not any(hold["elements"] for hold in outcome.of("hold", "middle"))

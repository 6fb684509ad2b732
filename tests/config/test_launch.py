import pytest

from agentd.config.bundled import bundled
from agentd.config.launch import load_launch
from agentd.errors import InputError
from tests.support import document, load, write_toml


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"protocl": {}}, ["protocl: unknown key", "Did you mean 'protocol'?"]),
        ({"protocol": "gredy"}, ["protocol.name", "Did you mean 'greedy'?"]),
        ({"protocol": {"name": "greedy", "polish": 1}}, ["protocol.polish", "true or false"]),
        ({"k": -1}, ["constraint.k", "a whole number, at least 0"]),
        ({"k": 2.5}, ["constraint.k", "a whole number"]),
        ({"constraint": {"kind": "cardinality"}}, ["constraint.k: it is missing"]),
        ({"run": {"rate": 0}}, ["run.rate", "above 0"]),
        ({"run": {"timeout": float("nan")}}, ["run.timeout"]),
        ({"topology": "rign:4"}, ["topology", "Did you mean 'ring'?"]),
        ({"fault": [{"kind": "kill", "agents": ["9"]}]}, ["fault.1.agents", "no agent '9'"]),
        ({"fault": [{"kind": "kill", "agents": [0], "at": 2, "until": 1}]}, ["fault.1.until"]),
        ({"fault": [{"kind": "loss", "probability": 30}]}, ["fault.1.probability", "at most 1"]),
        ({"fault": [{"kind": "delay", "ms": 1, "links": [[0, 2]]}]}, ["2 is not a neighbour of 0"]),
    ],
)
def test_a_mistake_is_told_with_its_place_and_a_remedy(change, words):
    with pytest.raises(InputError) as refusal:
        load(document(**change))
    assert all(word in str(refusal.value) for word in ["launch.toml", *words])


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"k": None}, "needs a cardinality constraint"),
        ({"workload": {"kind": "sensing", "cost": 0.1}}, "needs a monotone objective"),
    ],
)
def test_a_protocol_that_does_not_fit_is_refused_and_those_that_fit_are_named(change, reason):
    with pytest.raises(InputError, match=f"consensus-greedy {reason}.* use greedy"):
        load(document(protocol="consensus-greedy", **change))


def test_a_directed_topology_is_refused_by_protocols_that_need_views():
    with pytest.raises(InputError, match="needs an undirected topology"):
        load(document("directed-ring:4"))


def test_a_file_of_a_later_format_is_refused(tmp_path):
    with pytest.raises(InputError, match="format 2"):
        load_launch(str(write_toml(tmp_path / "launch.toml", document(format=2))))


def test_overrides_are_typed_and_a_new_kind_drops_the_old_kinds_keys():
    overrides = ["constraint.k=2", "protocol.name=consensus-greedy", "topology=ring"]
    settings = load_launch("sensing", overrides).settings()
    assert (settings["constraint"]["k"], settings["topology"]) == (2, "ring")
    assert "polish" not in settings["protocol"]


@pytest.mark.parametrize("name", bundled("launch"))
def test_the_resolved_settings_of_a_bundled_file_are_a_launch_file_for_the_same_run(name, tmp_path):
    launch = load_launch(name)
    again = load_launch(str(write_toml(tmp_path / "again.toml", launch.settings())))
    assert again.common_settings == launch.common_settings

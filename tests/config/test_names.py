"""Names, addresses and changes that a person may well type."""

import pytest

import agentd
from agentd.config.loading import load_launch
from agentd.errors import InputError
from tests.commands import invoke
from tests.support import document, write_toml

pytestmark = pytest.mark.usefixtures("in_a_folder")


def launch_with(folder, agents, **rest):
    write_toml(folder / "net.toml", {"agents": agents})
    return write_toml(folder / "launch.toml", document("net.toml", **rest))


@pytest.mark.parametrize("name", ["..", ".", "rack1/a"])
def test_a_name_that_is_a_path_can_only_be_simulated(tmp_path, name):
    launch = launch_with(tmp_path, {name: {}})
    for command in (["check"], ["run"], ["serve", f"--id={name}"], ["deploy", "--dry-run"]):
        with pytest.raises(InputError, match=r"would lead a path elsewhere.*Rename"):
            invoke(*command, launch)
    assert agentd.simulate(launch).status == "ok"


def test_a_link_local_address_with_a_zone_is_refused_for_what_it_is(tmp_path):
    with pytest.raises(InputError, match="link-local addresses with a zone are not supported"):
        invoke("check", launch_with(tmp_path, {"a": {"address": "[fe80::1%eth0]:7400"}}))


def test_a_fault_of_another_kind_loses_the_old_kinds_keys_alone(tmp_path):
    loss = {"kind": "loss", "probability": 0.5, "at": 2}
    launch = launch_with(tmp_path, {"a": {"neighbours": ["b"]}, "b": {}}, fault=[loss, loss])
    changed = load_launch(str(launch), ["fault.1.kind=rate", "fault.1.kbit=250"])
    assert changed.document["fault"] == [{"kind": "rate", "kbit": 250, "at": 2}, loss]

"""Where keys are kept, which of them counts, and when an agent may do without."""

import json

import pytest
import zmq

from agentd.config.loading import load_launch
from agentd.config.topology import Address
from agentd.daemon.control import control_address
from agentd.daemon.keys import load_keyring, public_keys
from agentd.errors import InputError
from tests.commands import invoke
from tests.support import document, write_toml

LOOPBACK = Address("127.0.0.1", 7400)


def test_keys_go_beside_the_launch_or_where_it_says_or_for_a_bundled_one_here(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lab").mkdir()
    invoke("keys", write_toml(tmp_path / "lab/a.toml", document("ring:1")))
    invoke("keys", write_toml(tmp_path / "lab/b.toml", document("ring:1", run={"keys": "mine"})))
    invoke("keys", "facility", "--set", "topology=ring:1")
    for folder in ("lab/keys", "lab/mine", "keys"):
        names = sorted(path.name for path in (tmp_path / folder).glob("*"))
        assert names == [".gitignore", "0.secret", "operator.key", "public.json"]


def test_a_new_agent_gets_a_key_and_the_others_keep_theirs(tmp_path):
    def public(topology):
        invoke("keys", write_toml(tmp_path / "launch.toml", document(topology)))
        stored = json.loads((tmp_path / "keys/public.json").read_text())
        return stored["keys"] | {"operator": stored["operator"]}

    before = public("ring:2")
    (tmp_path / "keys/0.secret").unlink()  # It has gone to its machine.
    after = public("ring:3")
    assert after == before | {"2": after["2"]}


def test_a_key_in_the_topology_overrides_the_stored_one(tmp_path):
    launch = write_toml(tmp_path / "launch.toml", document("net.toml"))
    write_toml(tmp_path / "net.toml", {"agents": {"a": {}}})
    invoke("keys", launch)
    own = zmq.curve_keypair()[0].decode()
    write_toml(tmp_path / "net.toml", {"agents": {"a": {"key": own}}})
    assert public_keys(load_launch(str(launch))) == {0: own}


@pytest.mark.parametrize("listen", [LOOPBACK, Address("192.0.2.1", 7400)])
def test_without_keys_an_outside_address_of_either_end_needs_insecure(tmp_path, listen):
    theirs = "192.0.2.2:7400" if listen == LOOPBACK else "127.0.0.1:7401"
    agents = {"a": {"neighbours": ["b"]}, "b": {"address": theirs}}
    write_toml(tmp_path / "net.toml", {"agents": agents})
    launch = str(write_toml(tmp_path / "launch.toml", document("net.toml")))
    assert load_keyring(load_launch(launch, ["run.insecure=true"]), 0, listen) is None
    with pytest.raises(InputError, match="not a loopback address"):
        load_keyring(load_launch(launch), 0, listen)


def test_the_control_port_is_1000_higher_while_there_is_room():
    ports = [control_address(Address("a", port)).port for port in (7400, 64535, 64536)]
    assert ports == [8400, 65535, 63536]


def test_a_rotation_replaces_that_pair_alone_and_a_wrong_name_none(tmp_path):
    def files():
        return {path.name: path.read_text() for path in (tmp_path / "keys").iterdir()}

    launch = write_toml(tmp_path / "launch.toml", document("ring:3"))
    with pytest.raises(InputError, match="1 has no key here"):
        invoke("keys", launch, "--rotate", "1")
    invoke("keys", launch)
    before = files()
    with pytest.raises(InputError, match="no agent '7'"):
        invoke("keys", launch, "--rotate=1", "--rotate=7")
    assert files() == before
    invoke("keys", launch, "--rotate", "1")
    assert {name for name in before if files()[name] != before[name]} == {"1.secret", "public.json"}
    assert load_keyring(load_launch(str(launch)), 1, LOOPBACK).secret not in before["1.secret"]

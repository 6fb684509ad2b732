"""`agentd deploy` and the commands that follow it, through real sshds."""

import json
import re
import signal

import pytest

from tests.processes import read_output, wait_for
from tests.support import write_benefits
from tests.testbed.rack import WHEELS, Rack, needs_root, needs_sshd

pytestmark = [pytest.mark.long, pytest.mark.processes, needs_root, needs_sshd]

ODD = "-d '$(touch hacked)' \"%i\""
PLACES = {"a": ("a", 7400), "b": ("b", 7400), "c": ("c", 7400), ODD: ("c", 7401)}


@pytest.fixture
def rack(tmp_path, stack):
    return Rack(tmp_path, stack).start_sshd()


def private_workload(folder):
    (folder / "sites.csv").write_text("".join(f"s{site}\n" for site in range(8)))
    for n, name in enumerate(PLACES):
        matrix = [[(3 * c + 5 * s * s + c * s) % 11 for s in range(8)] for c in (2 * n, 2 * n + 1)]
        write_benefits(folder / f"of-{name}.csv", matrix, 2 * n)
    return {"kind": "facility", "benefit": "of-{agent}.csv", "catalogue": "sites.csv"}


def settled(rack, **missing):
    """The status, once each agent is done in a view that lacks just those given for it."""

    def is_settled():
        agents = rack.json("status", status=None)["agents"]
        found = {name: (one["state"], one.get("missing")) for name, one in agents.items()}
        return (
            found == {name: ("done", missing.get(name, missing.get("rest", []))) for name in PLACES}
            and agents
        )

    return wait_for(is_settled, f"views without {missing}")


def test_a_testbed_from_deploy_to_stop_gives_the_local_answer_and_leaves_nothing(rack):
    rough = {"kind": "loss", "via": "tc", "probability": 0.01, "links": [["a", "b"]]}
    later = {"kind": "rate", "via": "tc", "kbit": 9000, "links": [["a", "b"]], "at": 3}
    settings = {"workload": private_workload(rack.folder), "run": {"failure_timeout": 1}}
    local = rack.write(PLACES, **settings).json("run")
    rack.write(PLACES, **settings, fault=[rough, later])
    pristine = {name: machine.rules() for name, machine in rack.machines.items()}

    assert "still at work after " in rack.agentd("deploy", "--wheels", WHEELS).stderr
    first = settled(rack)
    assert [one["selection"] for one in first.values()] == [local["selection"]] * 4
    assert first["b"]["links"].keys() == {"a", "c"}
    assert all(link["up"] and link["round_trip"] > 0 for link in first["b"]["links"].values())
    assert rack.json("fault list")["faults"]["launch.1"]["links"] == [["b", "a"], ["a", "b"]]
    wait_for(lambda: re.search("htb|9Mbit", rack.machines["a"].rules()[1]), "the timer")

    for name, machine in rack.machines.items():
        own = [agent for agent, (at, _) in PLACES.items() if at == name]
        config = machine.home / ".local/share/agentd/config"
        assert sorted(one.name for one in config.rglob("of-*")) == sorted(
            f"of-{x}.csv" for x in own
        )
        secrets = [one for one in config.glob("keys/*") if one.name != "public.json"]
        assert sorted(json.loads(one.read_text())["agent"] for one in secrets) == sorted(own)

    # Deploying again starts what is missing, and disturbs nothing else.
    (victim,) = (one for one in rack.processes("c") if f"--id={ODD}" in one.cmdline())
    victim.kill()
    assert rack.agentd("deploy").stdout.count("up to date") == 2
    again = settled(rack)
    assert [again[name]["starts"] for name in PLACES] == [1, 1, 1, 2]

    rack.agentd("fault add", "partition", "--agent", "a")
    assert settled(rack, a=["b", "c", ODD], rest=["a"])["a"]["holding"] == []
    rack.agentd("fault clear")
    settled(rack)

    rack.agentd("collect", "--out", rack.folder / "out")
    outcome = read_output(rack.folder / "out")
    for key in ("status", "selection", "value", "bound", "violations"):
        assert outcome.result[key] == local[key]
    assert len(outcome.of("start")) == 5
    assert outcome.held_at_end() == sorted(local["selection"])

    # Neither a fault that is still on nor a frozen agent outlives the stop.
    rack.agentd("fault add", "rate", "--kbit", "800", "--link", "a,b")
    next(one for one in rack.processes("c") if "--id=c" in one.cmdline()).send_signal(
        signal.SIGSTOP
    )
    assert "no answer from c" in rack.agentd("deploy").stdout
    assert rack.agentd("stop").stdout.count("stopped") == 4
    for name, machine in rack.machines.items():
        wait_for(lambda name=name: not rack.processes(name), "the last process to end")
        assert machine.rules() == pristine[name]
    afterwards = rack.json("collect", status=None)["agents"]
    assert [name for name in PLACES if afterwards[name]["status"] == "down"] == ["c"]

    rack.agentd("stop", "--remove")
    homes = [machine.home for machine in rack.machines.values()]
    assert [path for home in homes for path in home.rglob("*") if path.is_file()] == []


def test_each_host_that_fails_is_named_with_its_reason_and_keeps_no_fault(rack):
    rack.write(fault=[{"kind": "loss", "via": "tc", "probability": 0.1}])
    rack.machines["a"].boot.kill()
    wait_for(lambda: not rack.machines["a"].run("ss -Hltn"))
    (rack.machines["b"].home / ".local/share/agentd/config").mkdir(parents=True)
    (few := rack.folder / "few").mkdir()
    (few / (wheel := next(WHEELS.glob("msgspec*"))).name).symlink_to(wheel)

    said = rack.agentd("deploy", "--wheels", few, status=1).stderr.splitlines()
    assert "10.74.0.3: sending" in "".join(said[:2])
    a, b, c = sorted(line for line in said if line.startswith("error"))
    assert "10.74.0.1 (a)" in a
    assert "Connection refused" in a
    assert "was not made by `agentd deploy`" in b
    assert "No matching distribution found for cachetools" in c
    assert ["clsact" in rack.machines[name].rules()[1] for name in "bc"] == [False, False]


def test_one_machine_under_two_names_is_refused(rack):
    rack.write({"a": ("a", 7400), "b": ("a", 7401)})
    row = rack.folder / "row.toml"
    row.write_text(row.read_text().replace(':7401"', ':7401", ssh = "root@10.74.0.1"'))
    assert "are one machine" in rack.agentd("deploy", status=2).stderr


def test_doctor_names_a_neighbour_out_of_reach(rack):
    assert "their machines are in reach" in rack.write().agentd("doctor").stdout
    rack.machines["a"].run("ip route add unreachable 10.74.0.2")
    report = rack.agentd("doctor", status=1).stdout
    assert "b at 10.74.0.2:7400 does not answer. Check its power" in report

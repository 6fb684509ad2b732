"""examples/log_linear, in the simulator and on a rack."""

import cmath
import csv
import json
import math
import shutil
import tomllib

import numpy as np
import pytest
import tomli_w
from scipy.optimize import LinearConstraint, milp

import agentd
from agentd.maths.arrays import generator
from tests import processes
from tests.support import REPOSITORY, Outcome, write_files
from tests.testbed.rack import Rack, needs_root, needs_sshd

EXAMPLE = REPOSITORY / "examples" / "log_linear"
LAUNCH = EXAMPLE / "launch.toml"
DIRECTIONS = "east north-east north north-west west south-west south south-east"
CAMERAS = """import json, pathlib, agentd
class Cameras(agentd.LocalWorkload):
    views: pathlib.Path
    limit: int = 1
    def choices(self, agent, state):
        return json.loads(pathlib.Path(str(self.views).replace("{agent}", agent)).read_text())
    def value(self, picks):
        return len({target for pick in picks for target in pick})
"""


class Field:
    """The places and weights that `targets` draws, with the geometry and f worked out anew."""

    def __init__(self, agents, seed=1):
        count, rng = len(agents), generator(seed, "targets")
        places = rng.random((11 * count, 2)) @ [1, 1j] * 14 * math.sqrt(count / 60)
        self.agents, self.weights, self.sees = agents, rng.integers(1, 10, 10 * count), {}
        for agent, place in zip(agents, places, strict=False):
            for turn, name in enumerate(DIRECTIONS.split()):
                ahead = (places[count:] - place) / cmath.rect(1, turn * math.pi / 4)
                self.sees[f"{agent}/{name}"] = (abs(ahead) <= 2) & (ahead.real >= abs(ahead.imag))

    def value(self, selection):
        return self.weights @ np.any([self.sees[one] for one in selection], axis=0)

    def optimum(self):
        """The variables say which directions are taken, and then which targets are seen."""
        sees = np.array(list(self.sees.values()), dtype=float).T
        one_each = np.kron(np.eye(len(self.agents)), np.ones(8))
        seen = np.hstack([-sees, np.eye(len(sees))])
        taken = np.hstack([one_each, np.zeros((len(one_each), len(sees)))])
        costs = np.concatenate([np.zeros(len(self.sees)), -self.weights])
        limits = [LinearConstraint(seen, ub=0), LinearConstraint(taken, ub=1)]
        return -milp(costs, constraints=limits, integrality=1, bounds=(0, 1)).fun


def own_files(folder, views):
    """A workload in which each agent reads its choices from a file of its own."""
    files = {folder / f"views-{agent}.json": json.dumps(own) for agent, own in views.items()}
    write_files(files | {folder / "cameras.py": CAMERAS})
    return {"kind": f"{folder}/cameras.py:Cameras", "views": f"{folder}/views-{{agent}}.json"}


def simulate_with(workload):
    protocol = {"name": f"{EXAMPLE}/log_linear.py:LogLinear"}
    return agentd.simulate({"topology": "complete:3", "workload": workload, "protocol": protocol})


@pytest.fixture
def rack(tmp_path, stack):
    """`write` is called for its topology, row.toml. The example replaces its launch file."""
    rack = Rack(tmp_path, stack).start_sshd().preinstall().write()
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)
    return rack


def on_a_rack(test):
    for mark in (pytest.mark.long, pytest.mark.processes, needs_root, needs_sshd):
        test = mark(test)
    return test


def test_the_plug_in_has_under_60_lines():
    assert len((EXAMPLE / "log_linear.py").read_text().splitlines()) < 60


@pytest.mark.parametrize("loss", [0, 0.3])
def test_it_comes_near_the_optimum_and_each_agent_acts_once(loss):
    result = agentd.simulate(LAUNCH, {"topology": "complete:8", "fault.1.probability": loss})
    field = Field([str(n) for n in range(8)])
    assert result.status == "ok"
    assert result.value == pytest.approx(field.value(result.selection))
    assert 0.95 <= result.value / field.optimum() <= 1 + 1e-9
    holds = Outcome(result.data, result.events).of("hold")
    assert sorted(x for hold in holds for x in hold["elements"]) == sorted(result.selection)


def test_an_agent_may_have_no_choices(tmp_path):
    views = {"0": {"near": [1, 2], "far": [3]}, "1": {}, "2": {"near": [1, 2]}}
    result = simulate_with(own_files(tmp_path, views))
    assert (result.status, result.selection, result.value) == ("ok", ["0/far", "2/near"], 3)


def test_a_limit_of_two_is_refused(tmp_path):
    workload = own_files(tmp_path, {agent: {"near": [1], "far": [2]} for agent in "012"})
    with pytest.raises(agentd.InputError, match="LogLinear takes one element of each part"):
        simulate_with(workload | {"limit": 2})


@on_a_rack
def test_the_same_files_are_deployed_and_swept(rack):
    # The clocks run faster than by default, so that 100 ticks take a second.
    changes = "--set", f"topology={rack.folder / 'row.toml'}", "--set", "run.rate=100"
    rack.agentd("deploy", "--wait", *changes)
    rack.agentd("collect", "--out", rack.folder / "out")
    result, field = processes.read_output(rack.folder / "out").result, Field("abc")
    assert result["status"] == "ok"
    assert [one.split("/")[0] for one in result["selection"]] == ["a", "b", "c"]
    assert result["value"] == pytest.approx(field.value(result["selection"]))

    sweep = tomllib.loads((rack.folder / "sweep.toml").read_text())
    del sweep["series"]["local"]
    sweep |= {"seeds": 1, "grid": {"fault.1.probability": [0.3]}}
    (rack.folder / "short.toml").write_text(tomli_w.dumps(sweep))
    words = "sweep", rack.folder / "short.toml", "--testbed", "--out", rack.folder / "swept"
    done = processes.agentd(*words, *changes, prefix=rack.laptop.prefix, env=rack.environment)
    assert done.returncode == 0, done.stdout + done.stderr
    rows = list(csv.DictReader((rack.folder / "swept/runs.csv").read_text().splitlines()))
    assert sorted((row["series"], row["status"], row["command"]) for row in rows) == [
        ("log-linear", "ok", "collect"),
        ("rag", "ok", "collect"),
    ]
    for row in rows:
        (folder,) = (rack.folder / "swept/runs").glob(f"{row['series']},*")
        selection = processes.read_output(folder).result["selection"]
        assert float(row["value"]) == pytest.approx(field.value(selection))
        assert float(row["protocol_messages"]) > 0


@on_a_rack
def test_rag_on_a_rack_picks_as_simulated_and_each_host_has_only_its_own_file(rack):
    # Alone, each would look left. So a and c turn right only if they hear from b.
    views = {
        "a": {"left": [1, 2, 3], "right": [7, 8]},
        "b": {"left": [1, 2, 3, 4, 5], "right": [6]},
        "c": {"left": [4, 5], "right": [9]},
    }
    rack.write(protocol="rag", workload=own_files(rack.folder, views), k=None)
    simulated = agentd.simulate(rack.launch)
    rack.agentd("deploy", "--wait")
    rack.agentd("collect", "--out", rack.folder / "out")
    result = processes.read_output(rack.folder / "out").result
    assert result["selection"] == simulated.selection == ["a/right", "b/left", "c/right"]
    assert (result["status"], result["value"]) == ("ok", 8)
    for name, machine in rack.machines.items():
        assert [one.name for one in machine.home.rglob("views-*")] == [f"views-{name}.json"]

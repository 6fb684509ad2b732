"""What users wrote for a release, or stored with it, works today. record.py made the files."""

import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import agentd
from agentd.config.launch import load_launch
from agentd.sweep.plan import load_plan
from tests import processes
from tests.commands import invoke
from tests.oracles import caching_lp
from tests.released.surface import surface
from tests.support import RELEASED, document, load, write_toml

ANSWERS = dict(map(json.loads, (RELEASED / "answers.jsonl").read_text().splitlines()))
# 0.1.0 took this f for monotone, which its launch file does not say. So that bound was not proved.
ANSWERS["examples/roots.toml"]["bound"] = 6.840064


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)
    for secret in [*tmp_path.rglob("*.secret"), *tmp_path.rglob("*.key")]:
        secret.chmod(0o600)  # git does not keep that.
    monkeypatch.chdir(tmp_path)
    return tmp_path


def read(path):
    return json.loads(Path(path).read_text())


def test_every_command_flag_key_and_python_name_is_still_there():
    assert set((RELEASED / "surface.txt").read_text().splitlines()) - set(surface()) == set()


@pytest.mark.parametrize("launch", ANSWERS)
def test_launch_files_and_plugins_give_their_answers(launch):
    then, now = ANSWERS[launch], agentd.simulate(RELEASED / launch).data
    assert set(then["keys"].split()) <= set(now)
    assert (now["status"], now["participants"]) == (then["status"], then["participants"])
    assert now["baselines"] == pytest.approx(then["baselines"])
    if then["mean_value"] is None:
        assert sorted(now["selection"]) == sorted(then["selection"])
        assert now["value"] == pytest.approx(then["value"])
        if now["bound"] != pytest.approx(then["bound"]):  # Prices prove more, of coverage alone.
            assert now["settings"]["workload"]["kind"] in ("caching", "coverage")
            assert now["value"] <= now["bound"] < then["bound"]
    else:  # An online run follows the timing of its frames, which is no part of a release.
        assert len(now["selection"]) == len(then["selection"])
        assert now["mean_value"] == pytest.approx(then["mean_value"], abs=0.05)


def test_sweep_files_and_topologies_are_accepted(folder):
    sweeps, topologies = (list(Path(one).glob("*.toml")) for one in ("launch/sweeps", "topologies"))
    assert (len(sweeps), len(topologies)) == (10, 5)
    assert all(load_plan(str(sweep), [], "sim").runs for sweep in sweeps)
    for topology in topologies:
        assert load_launch("launch/average.toml", [f"topology={topology}"]).topology.links


@pytest.mark.processes
def test_the_script_of_the_manual_prints_what_it_did(folder):
    printed = subprocess.check_output([sys.executable, "examples/script.py"], text=True)
    (now, bound), (then, earlier_bound) = (
        text.splitlines() for text in (printed, Path("examples/script.txt").read_text())
    )
    assert now == then
    # The bound is of caching, where prices prove more.
    launch = load(document("ring:4", "greedy", {"kind": "caching"}, None))
    assert caching_lp(launch.whole, launch.matroid) <= float(bound) <= float(earlier_bound)


@pytest.mark.parametrize(
    ("output", "title"),
    [
        ("output/facility", "Selection"),
        ("output/sensing", "Sensors"),
        ("output/caching", "Caches"),
        ("output/coverage", "Robots"),
        ("output/mincut", "Cut"),
        ("daemons/caches/a", "Agents"),
    ],
)
def test_output_folders_are_drawn(folder, output, title):
    invoke("report", output, "--export=csv")
    assert f">{title}<" in Path(output, "report.html").read_text()
    with Path(output, "figures/traffic.csv").open() as file:
        sent = sum(int(row["bytes"]) for row in csv.DictReader(file))
    assert sent == read(f"{output}/result.json")["bytes"] > 0
    assert invoke("watch", output).output.startswith("status")


@pytest.mark.processes
@pytest.mark.parametrize("name", ["caches", "robots"])
def test_daemons_go_on_from_their_keys_state_and_history(folder, stack, name):
    folder /= f"daemons/{name}"
    launch, keys = folder / "launch.toml", {one: one.read_text() for one in folder.glob("keys/*")}
    agents = {one: {"address": f"127.0.0.1:{processes.reserve_port(stack)}"} for one in "ab"}
    agents["a"]["neighbours"] = ["b"]
    write_toml(folder / "pair.toml", {"agents": agents})
    states = {one: read(folder / one / f"{one}.state.json") for one in agents}
    (history,) = folder.glob("a/a.history/*.jsonl")
    clocks = {json.loads(line)["clock"] for line in history.read_text().split()}

    invoke("keys", launch)
    assert {one: one.read_text() for one in folder.glob("keys/*")} == keys
    daemons = {one: processes.Served(launch, one, "--out", folder / one) for one in agents}
    for daemon in daemons.values():
        stack.callback(daemon.close)
    for one, daemon in daemons.items():
        daemon.expect("start", starts=2)
        assert daemon.expect("hold")["elements"] == states[one]["holding"]
        daemon.expect("decide")
    processes.agentd("collect", launch, "--out", folder / "all")
    collected = processes.read_output(folder / "all")
    assert (collected.result["status"], collected.result["violations"]) == ("ok", [])
    assert clocks <= {event["clock"] for event in collected.events}

    assert processes.agentd("stop", launch).returncode == 0
    for one, daemon in daemons.items():
        assert daemon.finish()[0] == 0
        then, now = states[one], read(folder / one / f"{one}.state.json")
        assert set(then["learned"]) <= set(now["learned"])
        assert (now["step"], now["position"]) == (then["step"], then["position"])


@pytest.mark.processes
def test_a_sweep_goes_on_from_its_folder(folder):
    def values():
        with Path("sweep/runs.csv").open() as file:
            return {(r["constraint.k"], r["seed"]): r["value"] for r in csv.DictReader(file)}

    before, ledger = values(), Path("sweep/ledger.jsonl").read_text()
    sweep = Path("sweep/sweep.toml")
    sweep.write_text(sweep.read_text().replace("seeds = 2", "seeds = 3"))
    assert processes.agentd("sweep", sweep, "--out", "sweep").returncode == 0
    assert (len(before), len(values())) == (4, 6)
    assert before.items() <= values().items()
    assert Path("sweep/ledger.jsonl").read_text().startswith(ledger)

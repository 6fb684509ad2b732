import csv
import shutil
import signal
import subprocess
from pathlib import Path

import psutil
import pytest
from distributed import LocalCluster
from scipy import stats

import agentd
from agentd.config.bundled import bundled
from agentd.errors import InputError
from agentd.sweep.estimates import estimate
from agentd.sweep.ledger import LEDGER_FILE, open_ledger
from agentd.sweep.measure import Outcome, measure
from agentd.sweep.plan import load_plan
from agentd.sweep.workers import carry_out, dask_workers
from tests.processes import AGENTD, is_running, wait_for
from tests.processes import agentd as command
from tests.support import document, write_benefits, write_toml


def write_sweep(folder, **changes):
    content = {"format": 1, "launch": document("ring:2"), "seeds": 2}
    return str(write_toml(folder / "sweep.toml", content | changes))


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_each_row_is_the_run_that_its_labels_name(tmp_path):
    series = {"$plain{$": {}, "=polished": {"protocol": {"polish": True}}}
    sweep = write_sweep(tmp_path, grid={"constraint.k": [1, 4]}, series=series)
    done = command("sweep", sweep, "--out", tmp_path)
    assert (done.returncode, done.stderr) == (0, "")

    runs = rows(tmp_path / "runs.csv")
    assert len({(row["series"], row["constraint.k"], row["seed"]) for row in runs}) == 8
    for row in runs:
        protocol = {"name": "greedy", "polish": row["series"] == "'=polished"}
        launch = document("ring:2", protocol, k=int(row["constraint.k"]), seed=int(row["seed"]))
        result = agentd.simulate(launch).data
        assert (float(row["value"]), int(row["bytes"])) == (result["value"], result["bytes"])
        assert all(float(row[key]) == result[key] for key in ("held_value", "held_share"))
    mean = float(rows(tmp_path / "means.csv")[0]["mean"])
    assert mean == (float(runs[0]["value"]) + float(runs[1]["value"])) / 2
    assert "$plain{$" in (tmp_path / "plot.svg").read_text()


def test_an_interrupted_sweep_stops_its_workers_and_resumes(tmp_path, stack):
    launch = document("ring:2", "trial")
    sweep = write_sweep(tmp_path, launch=launch, seeds=1, grid={"run.duration": [1, 1e6]})
    process = subprocess.Popen([*AGENTD, "sweep", sweep, "--out", tmp_path, "--jobs", "1"])
    stack.enter_context(process)
    stack.callback(process.kill)
    ledger = tmp_path / LEDGER_FILE
    wait_for(lambda: ledger.exists() and ledger.read_bytes().count(b"\n") == 2, "the first run")
    workers = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130
    wait_for(lambda: not any(map(is_running, workers)), "the workers to end")

    ledger.write_bytes(ledger.read_bytes() + b'["torn by a crash", {"sta')
    plot = [{"x": "tick", "baselines": ["random"]}]
    write_sweep(tmp_path, launch=launch, seeds=1, grid={"run.duration": [1, 2]}, plot=plot)
    done = command("sweep", sweep, "--out", tmp_path)
    assert "2, of which 1 are still to make" in done.stdout
    assert [row["status"] for row in rows(tmp_path / "runs.csv")] == ["ok", "ok"]
    with open_ledger(tmp_path) as kept:
        assert len(kept.outcomes) == 2


def test_a_released_ledger_resumes_unless_a_plot_needs_what_it_lacks(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).with_name("released"), tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr(agentd, "__version__", "0.1.0")
    sweep = tmp_path / "sweep.toml"
    sweep.write_text(sweep.read_text() + '[[plot]]\ny = "held_share"\n')
    first, second = load_plan(str(sweep), [], False).runs
    with open_ledger(tmp_path) as ledger:
        assert ledger.answering(["value"]) == {first.key, second.key}
        assert ledger.answering(["value", "held_share"]) == set()
        ledger.add(first.key, measure(first.job))
    with open_ledger(tmp_path) as ledger:
        assert ledger.answering(["held_share"]) == {first.key}


def test_edited_data_or_another_world_is_another_run(tmp_path):
    def keys(benefits, is_real=False):
        workload = write_benefits(tmp_path / "benefit.csv", benefits)
        sweep = write_sweep(tmp_path, launch=document("ring:2", workload=workload, k=1))
        return {run.key for run in load_plan(sweep, [], is_real).runs}

    assert keys([[1, 2]]) == keys([[1, 2]])
    assert len(keys([[1, 2]]) | keys([[1, 3]]) | keys([[1, 2]], is_real=True)) == 6


def test_a_failed_run_is_tried_again_and_a_folder_has_one_writer(tmp_path):
    with open_ledger(tmp_path) as ledger:
        ledger.add("a", Outcome("timeout"))
        ledger.add("b", Outcome("ok"))
        with pytest.raises(InputError, match="another sweep"), open_ledger(tmp_path):
            pass
    with open_ledger(tmp_path) as ledger:
        assert list(ledger.outcomes) == ["b"]


def test_real_processes_find_what_the_simulator_does(tmp_path):
    real, simulated = (
        measure(load_plan(write_sweep(tmp_path), [], is_real).runs[0].job).numbers
        for is_real in (True, False)
    )
    assert real["value"] == simulated["value"]
    assert real["startup_seconds"] != simulated["startup_seconds"]


def test_a_dask_cluster_gives_the_same_outcomes(tmp_path):
    jobs = {run.key: run.job for run in load_plan(write_sweep(tmp_path), [], False).runs}
    cluster = LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, dask_workers(cluster.scheduler_address) as workers:
        outcomes = dict(carry_out(jobs, workers))
    assert outcomes == {key: measure(job) for key, job in jobs.items()}
    assert all(outcome.is_finished for outcome in outcomes.values())


def test_the_interval_is_students():
    sample = [1.0, 2.0, 4.0, 9.0]
    assert estimate(0, sample)[3:] == pytest.approx(
        stats.ttest_1samp(sample, 0).confidence_interval()
    )
    assert estimate(0, [1.0])[3:] == (None, None)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": 2}, "format 2"),
        ({"seed": 3}, "Did you mean 'seeds'"),
        ({"grid": {"constraint.k": 3}}, "grid.constraint.k: 3 is not a list"),
        ({"grid": {"constraint.k": [1, -1]}}, "with constraint.k = -1: "),
        ({"grid": {"seed": [1, 2]}}, "Give their number as seeds"),
        ({"grid": {key: list(range(50)) for key in "abc"}}, "250,000 runs"),
        ({"series": {"a": {"seed": 1}}, "plot": [{"y": "valeu"}]}, "Did you mean 'value'"),
        ({"plot": [{"x": "constraint.k"}]}, "plot.1.x"),
        ({"launch": "absent.toml"}, "no such file"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_runs(tmp_path, change, words):
    with pytest.raises(InputError, match=words):
        load_plan(write_sweep(tmp_path, **change), [], False)


@pytest.mark.parametrize("name", bundled("launch/sweeps"))
def test_the_papers_sweeps_are_valid_and_set_printed_beside_repaired(name):
    runs = load_plan(name, [], False).runs
    assert {run.job.document["protocol"].get("variant") for run in runs} == {"printed", None}

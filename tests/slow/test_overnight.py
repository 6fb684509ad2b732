"""One sweep on a rack with real sshd, through all that a night can bring."""

import csv
import json
import signal
import time
from pathlib import Path

import pytest

from tests.processes import read_output, wait_for
from tests.support import document, write_toml
from tests.testbed.rack import Rack, needs_root, needs_sshd

pytestmark = [needs_root, needs_sshd]

LOSSES, SEEDS, REPEATS = (0.05, 0.2), 3, 2


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.mark.timeout(900)
def test_a_sweep_ends_well_through_operators_a_kill_a_freeze_and_a_power_cut(tmp_path, stack):
    def until(words):
        for line in sweep.stdout:
            print(line, end="")
            if words in line:
                return line
        raise AssertionError(f"the sweep never said {words!r}")

    def begun(name):
        """The agent's process in the next run, once that has begun."""
        until(": ok")
        return wait_for(lambda: rack.running_agent(name), "the next run")

    rack = Rack(tmp_path, stack, "abcd").start_sshd().preinstall().write()
    loss = {"kind": "loss", "via": "tc", "probability": 0.1}
    launch = document("row.toml", "trial", run={"duration": 4, "join_timeout": 8}, fault=[loss])
    keys = {"seeds": SEEDS, "repeats": REPEATS, "grid": {"fault.1.probability": LOSSES}}
    rack.launch = write_toml(tmp_path / "sweep.toml", {"launch": launch} | keys)
    sweep = rack.start("sweep", "--testbed", "--out", out := tmp_path / "out")

    begun("a")
    same = rack.operator("same", with_keys=True).write(k=1)
    other = rack.operator("other").write({x: (x, 7500) for x in "abcd"})
    for operator, command in [(same, "deploy --wait"), (same, "collect"), (other, "stop --remove")]:
        assert "has reserved it with `agentd sweep" in operator.agentd(command, status=2).stderr
    assert "has reserved it with `agentd sweep" in other.agentd("doctor", status=1).stdout

    for _ in range(2):  # Lines have piled up meanwhile.
        until(": ok")
    begun("b").kill()
    assert "b died or froze" in until("disturbed")

    begun("c")
    for _ in range(4):
        rack.signal_all("c", signal.SIGSTOP)
        time.sleep(0.9)
        rack.signal_all("c", signal.SIGCONT)
        time.sleep(0.1)
    assert "c stood still for" in until("disturbed")

    begun("d")
    rack.switch_off("d")
    back_at = time.monotonic() + 60
    assert "10.74.0.4" in until("waiting up to")
    time.sleep(max(back_at - time.monotonic(), 0))
    rack.boot("d")
    print(sweep.stdout.read())
    assert sweep.wait() == 0

    runs = rows(out / "runs.csv")
    sound = [row for row in runs if row["status"] in ("ok", "partial")]
    assert len({row["run"] for row in sound}) == len(sound) == len(LOSSES) * SEEDS * REPEATS
    results = {x["run"]: x for x in map(json.loads, map(Path.read_text, out.rglob("result.json")))}
    spoilt = [row for row in runs if row not in sound]
    assert len(spoilt) >= 3
    assert all(results[row["run"]]["disturbed"] for row in spoilt)
    for row in sound:
        probability, seed, repeat = (row[x] for x in ("fault.1.probability", "seed", "repeat"))
        name = f"{probability},seed={seed}" + (f",repeat={repeat}" if repeat != "1" else "")
        result = read_output(out / "runs" / name).result
        ran = result["settings"]
        assert (ran["fault"][0]["probability"], ran["seed"]) == (float(probability), int(seed))
        assert (ran["run"]["repeat"], ran["constraint"]) == (int(repeat), launch["constraint"])
        assert (result["run"], result["disturbed"], result["missing"]) == (row["run"], [], [])
        assert (result["value"], row["command"]) == (float(row["value"]), "collect")
    for mean in rows(out / "means.csv"):
        values = [float(row["value"]) for row in sound if row["fault.1.probability"] == mean["x"]]
        assert int(mean["runs"]) == len(values) == SEEDS * REPEATS
        assert float(mean["mean"]) == pytest.approx(sum(values) / len(values))


def test_a_sweep_gives_up_on_a_host_after_its_time_and_goes_on_later(tmp_path, stack):
    rack = Rack(tmp_path, stack, "ab").start_sshd().preinstall().write()
    launch = document("row.toml", "trial", run={"duration": 1, "join_timeout": 2})
    keys = {"launch": launch, "seeds": 3, "host_timeout": 3}
    rack.launch = write_toml(tmp_path / "sweep.toml", keys)
    sweep = rack.start("sweep", "--testbed", "--out", out := tmp_path / "out")
    assert any("seed=1: ok" in line for line in sweep.stdout)
    rack.switch_off("b")
    assert "s of waiting, 10.74.0.2" in sweep.stdout.read()
    assert (sweep.wait(), rows(out / "means.csv")[0]["runs"]) == (1, "1")
    assert {row["seed"] for row in rows(out / "runs.csv")} == {"1", "2", "3"}

    rack.boot("b")
    rack.launch = out / "repeat.toml"  # It finds the hosts and the keys from there.
    rack.agentd("sweep", "--testbed", "--out", tmp_path / "again")
    assert rows(tmp_path / "again/means.csv")[0]["runs"] == "3"
    assert not list(out.rglob("*.secret"))

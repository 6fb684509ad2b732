"""examples/thermometer: real agents, each with the example's script and a made-up device."""

import asyncio
import json
import runpy
import subprocess
import sys
import threading
import time
import tomllib
import urllib.request

import numpy as np
import pytest

from agentd.daemon.estimates import EstimatesFile
from agentd.events import EstimateEvent, HoldEvent
from agentd.files import write_atomically
from tests.processes import Testbed, wait_for
from tests.support import REPOSITORY

pytestmark = pytest.mark.processes

EXAMPLE = REPOSITORY / "examples/thermometer"
BIN, SPREADS = 0.25, {"a": 9, "b": 9, "c": 3, "d": 0.3, "e": 12}


class Room:
    """A new temperature for each sensor in each bin. Nobody has set e's clock."""

    def __init__(self, folder, stack):
        self.folder, self.has_twins, self._is_over = folder, False, threading.Event()
        self._update()
        (thread := threading.Thread(target=self._run)).start()
        stack.callback(thread.join)
        stack.callback(self._is_over.set)

    def _run(self):
        while not self._is_over.wait(BIN - time.time() % BIN):
            self._update()

    def _update(self):
        draws = np.random.default_rng(int(time.time() / BIN)).normal(size=5).clip(-3, 3)
        degrees = {name: 20 + x * SPREADS[name] for name, x in zip(SPREADS, draws, strict=True)}
        degrees["b"] = degrees["a" if self.has_twins else "b"]
        for name in "abcd":
            content = f"{1000 * degrees[name]:.0f}\n".encode()
            write_atomically(self.folder / f"{name}.device", content, durable=False)
        with (self.folder / "e.csv").open("a") as file:
            file.write(f"{time.time() - 86_400 * 3:.3f},{degrees['e']}\n")


@pytest.mark.long
def test_twins_stop_being_awake_together_and_a_dead_sensor_is_replaced(tmp_path, stack):
    example = tomllib.loads((EXAMPLE / "launch.toml").read_text())
    quick = {"readings": "{agent}.csv", "bin": BIN, "warmup": 10, "survey": 0.5, "window": 5}
    testbed, room, scripts = Testbed(tmp_path, stack), Room(tmp_path, stack), {}
    run = {"on_change": ["sh", "-c", "cat >> calls"]}
    testbed.write(
        "abcde", protocol=example["protocol"], workload=example["workload"] | quick, k=2, run=run
    )
    ports = {name: testbed.free_port() for name in "abcde"}
    agents = {
        name: testbed.serve(name, "--state", tmp_path, f"--set=run.metrics={ports[name] - n}")
        for n, name in enumerate("abcde")
    }
    for name in "abcd":
        files = [tmp_path / f"{name}.{kind}" for kind in ("holding.json", "csv", "device")]
        command = [sys.executable, EXAMPLE / "sensor.py", *files[:2], "--every=0.05", "--device"]
        scripts[name] = stack.enter_context(subprocess.Popen([*command, files[2]]))
        stack.callback(scripts[name].kill)

    def read(name, kind):
        path = tmp_path / f"{name}.{kind}.json"
        return json.loads(path.read_text()) if path.exists() else {}

    def until_held(*choices, for_bins=1):
        since = time.monotonic()

        def has_lasted():
            nonlocal since
            if "".join(x for x in "abcde" if read(x, "holding").get("elements")) not in choices:
                since = time.monotonic()
            return time.monotonic() > since + for_bins * BIN

        wait_for(has_lasted, f"one of {choices} to be held")

    until_held("ab")
    agents["a"].expect("warning", "e's readings are 3 days behind")
    asleep = {"format": 1, "agent": "d", "elements": [], "expires": None, "survey": False}
    wait_for(lambda: read("d", "holding") == asleep)
    wait_for(lambda: read("d", "holding") == asleep | {"survey": True})

    room.has_twins = True
    until_held("ac", "bc", for_bins=8)
    scripts["c"].kill()
    until_held("ad", "bd")
    agents["d"].expect("warning", "sensor c had no reading")

    estimate = wait_for(lambda: read("c", "estimates").get("sensors", {}).get("c"))
    assert abs(estimate["time"] - time.time()) < 60
    assert estimate["deviation"] > 0
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://127.0.0.1:{ports['c']}/metrics") as page:
        text = page.read().decode()
    for name in ("estimate", "estimate_deviation", "estimate_time_seconds"):
        assert f'\nagentd_{name}{{sensor="c"}} ' in text
    assert "\nagentd_survey " in text
    calls = [json.loads(line) for line in (tmp_path / "calls").read_text().split("\n")[:-1]]
    of_e = [(one["survey"], one["elements"], one["added"]) for one in calls if one["agent"] == "e"]
    assert of_e[:3] == [(True, [], []), (False, [], []), (True, [], [])]


def test_the_script_reads_only_in_a_survey_or_under_a_lease_that_runs(tmp_path):
    is_awake, path = runpy.run_path(str(EXAMPLE / "sensor.py"))["is_awake"], tmp_path / "a.json"
    assert not is_awake(path)
    for elements, seconds, survey, expected in [
        (["a"], 60, False, True),
        (["a"], -1, False, False),
        ([], 60, False, False),
        ([], -1, True, True),
    ]:
        holding = {"elements": elements, "expires": time.time() + seconds, "survey": survey}
        path.write_text(json.dumps(holding))
        assert is_awake(path) == expected


def test_a_survey_ends_with_its_agent(testbed):
    workload = {"kind": "sensing", "readings": "{agent}.csv", "follow": True, "bin": 1}
    agent = testbed.write("a", workload=workload, k=1).serve("a", "--state", testbed.folder)
    path = testbed.folder / "a.holding.json"
    assert wait_for(lambda: path.exists() and json.loads(path.read_text()))["survey"]
    agent.expect("warmup", bins=0, needed=20)
    agent.process.terminate()
    agent.finish()
    assert json.loads(path.read_text())["survey"] is False


def test_a_sensor_that_is_held_again_has_no_estimate(tmp_path):
    async def main():
        estimates = EstimatesFile("a", tmp_path / "a.json", None)
        made = {"time": 60, "sensors": ["x", "y"], "estimates": [1, 2], "deviations": [3, 4]}
        estimates.observe(EstimateEvent(**made))
        estimates.observe(HoldEvent(["x"], None))
        estimates.close()

    asyncio.run(main())
    sensors = {"y": {"time": 60, "estimate": 2, "deviation": 4}}
    assert json.loads((tmp_path / "a.json").read_text()) == {
        "format": 1,
        "agent": "a",
        "sensors": sensors,
    }


@pytest.mark.long
def test_sensors_sleep_until_their_turns_and_a_restart_disturbs_only_neighbours(tmp_path, stack):
    example = tomllib.loads((EXAMPLE / "turns.toml").read_text())
    workload = example["workload"] | {"readings": "{agent}.csv", "bin": BIN, "warmup": 12}
    testbed, names = Testbed(tmp_path, stack), "abcd"
    Room(tmp_path, stack)
    run = {"on_change": ["sh", "-c", "cat >> calls"]}
    testbed.write(names, protocol=example["protocol"], workload=workload, k=None, run=run)
    agents = {name: testbed.serve(name, "--state", tmp_path) for name in names}
    for name in names:
        files = [tmp_path / f"{name}.{kind}" for kind in ("holding.json", "csv", "device")]
        command = [sys.executable, EXAMPLE / "sensor.py", *files[:2], "--every=0.05", "--device"]
        stack.callback(stack.enter_context(subprocess.Popen([*command, files[2]])).kill)

    def calls(name, since):
        lines = (tmp_path / "calls").read_text().split("\n")[:-1]
        told = (call for call in map(json.loads, lines) if call["agent"] == name)
        return [call for call in told if call.get("next_wake", 0) > since]

    def until_turns(name, since, count):
        wait_for(lambda: sum(bool(call["added"]) for call in calls(name, since)) >= count)

    def estimated_at(name):
        estimates = json.loads((tmp_path / f"{name}.estimates.json").read_text())
        return estimates["sensors"].get(name, {}).get("time", 0)

    wait_for((tmp_path / "calls").exists)
    for name in names:
        until_turns(name, 0, 4)
    assert len({call["next_wake"] for call in calls("c", 0) if call["survey"]}) > 3
    killed_at = time.time()
    agents["a"].process.kill()
    agents["b"].expect("warning", "sensor a is not heard")
    agents["a"], restarted_at = testbed.serve("a", "--state", tmp_path), time.time()
    until_turns("a", restarted_at, 3)
    wait_for(lambda: estimated_at("a") > restarted_at)

    # It has had no new warm-up, and the sensors that it cannot hear have noticed nothing.
    assert sum(call["survey"] for call in calls("a", restarted_at)) <= 4
    for name in "cd":
        troubles = [entry["message"] for entry in agents[name].logged("warning")]
        assert not [text for text in troubles if "sensor" in text]
        wakes = np.array([call["next_wake"] for call in calls(name, killed_at)])
        periods = (wakes - wakes[0]) / (5 * BIN)
        assert np.abs(periods - periods.round()).max() < 0.1
        times = np.loadtxt(tmp_path / f"{name}.csv", delimiter=",", skiprows=1)[:, 0]
        times = times[times > wakes[0] - BIN / 2]
        assert len(times) >= 3
        assert np.mean((times - wakes[0] + BIN / 2) % (5 * BIN) < 2 * BIN) > 0.9

    agents["d"].process.terminate()
    agents["d"].finish()
    stopped = json.loads((tmp_path / "d.holding.json").read_text())
    assert (stopped["elements"], stopped["survey"], "next_wake" in stopped) == ([], False, False)


def test_the_script_sleeps_in_one_piece_until_the_next_waking(tmp_path, monkeypatch):
    holding, pauses = tmp_path / "a.json", []
    asleep = {"elements": [], "expires": None, "next_wake": time.time() + 240}
    holding.write_text(json.dumps(asleep))
    arguments = [holding, tmp_path / "a.csv", "--device", holding]
    monkeypatch.setattr(sys, "argv", ["sensor.py", *map(str, arguments)])
    monkeypatch.setattr(time, "sleep", lambda seconds: pauses.append(seconds) or sys.exit())
    with pytest.raises(SystemExit):
        runpy.run_path(str(EXAMPLE / "sensor.py"), run_name="__main__")
    assert 230 < pauses[0] < 241

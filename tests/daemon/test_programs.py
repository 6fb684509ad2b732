"""Whole programs with agents inside them: robots that slip, and the two examples."""

import json
import math
import os
import queue
import re
import subprocess
import sys
import tomllib

import paho.mqtt.client as mqtt
import pytest

from tests.processes import PATIENCE_SECONDS, TOOLS, agentd, read_output, wait_for
from tests.support import REPOSITORY, document, sim, write_toml

pytestmark = [pytest.mark.long, pytest.mark.processes]

EXAMPLES, MOSQUITTO = REPOSITORY / "examples", TOOLS / "mosquitto/usr/sbin/mosquitto"


def start(stack, *command, **kwargs):
    process = stack.enter_context(subprocess.Popen(list(map(str, command)), text=True, **kwargs))
    stack.callback(process.kill)
    return process


def all_linked(testbed, names, launch):
    """Write the launch with a complete topology on free ports."""
    agents = {
        name: {"address": f"127.0.0.1:{testbed.free_port()}", "neighbours": list(names[:n])}
        for n, name in enumerate(names)
    }
    write_toml(testbed.folder / "all.toml", {"agents": agents})
    return write_toml(testbed.launch, launch | {"topology": "all.toml"})


def test_six_robots_whose_moves_fail_cover_what_perfect_ones_do(testbed, stack):
    workload = {"kind": "coverage", "size": [12, 12], "steps": 30, "start": "centre"}
    launch = all_linked(testbed, "abcdef", document("", "local", workload, None))
    assert agentd("keys", launch).returncode == 0
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": REPOSITORY}
    robots = {
        name: start(stack, sys.executable, "-m", "tests.programs", launch, name, 2, 9, 0.2, **pipes)
        for name in "abcdef"
    }
    places = {name: json.loads(robot.stdout.readline()) for name, robot in robots.items()}
    collected = agentd("collect", launch, "--out", out := testbed.folder / "out")
    assert collected.returncode == 0, collected.stdout + collected.stderr

    result = read_output(out).result
    assert {name: agent["position"] for name, agent in result["agents"].items()} == places
    near = {(x + a, y + b) for x, y in places.values() for a in (-1, 0, 1) for b in (-1, 0, 1)}
    assert result["value"] == sum(0 <= min(cell) <= max(cell) < 12 for cell in near)
    perfect = sim("complete:6", "local", workload | {"positions": [[2, 9]] * 6}, None).result
    assert result["value"] >= 0.97 * perfect["value"]
    assert agentd("report", out).returncode == 0


def test_the_unicycles_part_and_their_results_have_where_they_are(testbed, stack):
    launch = tomllib.loads((EXAMPLES / "robots/launch.toml").read_text())
    launch["workload"] |= {"map": EXAMPLES / "robots/map.yaml", "steps": 7}
    launch, script = all_linked(testbed, "ab", launch), EXAMPLES / "robots/robot.py"
    options = sys.executable, script, "--launch", launch, "--out"
    robots = {
        name: start(stack, *options, testbed.folder / name, name, stdout=subprocess.PIPE)
        for name in "ab"
    }
    places = []
    for name, robot in robots.items():
        said, _ = robot.communicate(timeout=PATIENCE_SECONDS)
        places.append(place := [float(x) for x in re.findall(r"-?\d+\.\d+", said)])
        x, y = read_output(testbed.folder / name).result["agents"][name]["position"]
        assert robot.returncode == 0
        assert math.dist(place, (-6 + (x + 0.5) / 2, 4 - (y + 0.5) / 2)) < 0.37
    assert math.dist(*places) > 1.2


@pytest.mark.skipif(not MOSQUITTO.exists(), reason="run tests/tools.sh .venv mosquitto")
def test_the_bridge_takes_states_and_gives_holdings_over_mqtt(testbed, stack):
    port, settings = testbed.free_port(), testbed.folder / "mosquitto.conf"
    settings.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nuser root\n")
    (libraries,) = (TOOLS / "mosquitto/usr/lib").glob("*-linux-gnu")
    broker = start(
        stack, MOSQUITTO, "-c", settings, env=os.environ | {"LD_LIBRARY_PATH": libraries}
    )
    client, heard = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2), queue.Queue()
    client.on_connect = lambda *_: client.subscribe("agentd/+/holding", qos=1)
    client.on_message = lambda *given: heard.put((given[2].topic, json.loads(given[2].payload)))
    client.connect_async("127.0.0.1", port)
    client.loop_start()
    stack.callback(client.loop_stop)
    wait_for(client.is_connected, "the broker")

    def expect(name, condition):
        while True:
            topic, holding = heard.get(timeout=PATIENCE_SECONDS)
            if topic == f"agentd/{name}/holding" and condition(holding):
                return holding

    launch = all_linked(testbed, "ab", tomllib.loads((EXAMPLES / "mqtt/launch.toml").read_text()))
    command = sys.executable, EXAMPLES / "mqtt/bridge.py", launch, "--port", port
    bridges = {name: start(stack, *command, name, stderr=subprocess.PIPE) for name in "ab"}
    expect("a", lambda holding: holding["elements"])
    for payload in ("north", "[1]", '{"position": [99, 0]}', '{"position": [0, 1]}'):
        client.publish("agentd/a/state", payload, qos=1)
    assert expect("a", lambda holding: holding["goal"] == [1, 1])["elements"] == ["a/east"]

    expect("b", lambda holding: holding["elements"])
    bridges["b"].kill()
    expect("b", lambda holding: not holding["elements"])
    broker.terminate()
    _, errors = bridges["a"].communicate(timeout=PATIENCE_SECONDS)
    assert errors.count("skipped a state") == 3
    assert "the broker is gone" in errors
    assert "Traceback" not in errors

"""Fields of readings, a file for each agent, and sensors that write theirs in the simulator."""

import numpy as np

from agentd.launcher import simulator
from agentd.workloads.timeline import Feed
from tests.support import document, load, simulate_launch

EPOCH = 1_700_000_000


def field(seed, rows, sensors, sources=2, noise=0.3):
    rng = np.random.default_rng(seed)
    mixed = rng.normal(size=(rows, sources)) @ rng.normal(size=(sources, sensors))
    return np.round(20 + 2 * mixed + noise * rng.normal(size=(rows, sensors)), 3)


def write_table(path, names, values, times=None):
    times = 60 * np.arange(len(values)) + EPOCH if times is None else times
    rows = [["time", *names], *([t, *row] for t, row in zip(times, values, strict=True))]
    path.write_text("".join(",".join(map(str, row)).replace("nan", "") + "\n" for row in rows))
    return str(path)


def write_own(folder, values, shifts=()):
    """A workload whose agents and sensors are called 0, 1, 2."""
    for n, column in enumerate(values.T):
        times = 60 * np.arange(len(values)) + EPOCH + dict(shifts).get(n, 0)
        write_table(folder / f"{n}.csv", ["celsius"], column[:, None], times)
    return {"kind": "sensing", "readings": str(folder / "{agent}.csv")}


def require_far(complaint):
    assert "lies far" in complaint.brief


def live(folder, monkeypatch, read, topology, k, seconds, workload=(), protocol="greedy", **rest):
    """Bins are a second long. A sensor that is awake writes `read(agent, t)` four times in each.

    That gives a value, a value and its clock's error, or None. As in a daemon, the agent polls.
    """
    begin = simulator.SimProcess.__init__

    def with_sensor(process, fleet, config, incarnation):
        latest, record, me = {}, process.record, config.identity.me

        def observe(event):
            record(event)
            latest[event.tag] = event

        def tick():
            t = process.now()
            process.call_at(t + 0.25, tick)
            is_awake = latest["survey"].on or latest["hold"].in_force(t)
            if is_awake and (reading := read(me, t)) is not None:
                value, error = reading if isinstance(reading, tuple) else (reading, 0)
                with (folder / f"{me}.csv").open("a") as file:
                    file.write(f"{EPOCH + t + error:.3f},{value}\n")
            config.capabilities[Feed].poll(require_far)

        process.record = observe
        begin(process, fleet, config, incarnation)
        process.call_at(process.now() + 0.1, tick)

    keys = {"readings": str(folder / "{agent}.csv"), "follow": True, "bin": 1, "survey": 0.25}
    run = {"duration": seconds} | rest.pop("run", {})
    keys = {"kind": "sensing", **keys, **dict(workload)}
    with monkeypatch.context() as patch:
        patch.setattr(simulator.SimProcess, "__init__", with_sensor)
        return simulate_launch(load(document(topology, protocol, keys, k, run=run, **rest)))

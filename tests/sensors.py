"""Fields of readings, a file for each agent, and sensors that write theirs in the simulator."""

import math

import networkx
import numpy as np

from agentd.launcher import simulator
from agentd.workloads.timeline import Feed
from tests.support import DATA, document, load, simulate_launch

EPOCH = 1_700_000_000


def field(seed, rows, sensors, sources=2, noise=0.3):
    rng = np.random.default_rng(seed)
    mixed = rng.normal(size=(rows, sources)) @ rng.normal(size=(sources, sensors))
    return np.round(20 + 2 * mixed + noise * rng.normal(size=(rows, sensors)), 3)


def drifting(seed, rows, sensors, noise=0.1):
    """A random walk of all sensors together, and a small one of each alone."""
    rng = np.random.default_rng(seed)
    steps = rng.normal(size=(rows, 1)) + noise * rng.normal(size=(rows, sensors))
    return np.round(20 + 0.3 * np.cumsum(steps, axis=0), 4)


def write_links(path, links):
    path.write_text("source,target\n" + "".join(f"{a},{b}\n" for a, b in links))
    return str(path)


def intel(folder):
    """The lab's temperatures, with each mote linked to its eight nearest."""
    readings, rows = DATA / "sensors/intel_temperature.csv", DATA / "sensors/intel_positions.txt"
    names = readings.read_text().split("\n")[0].strip().split(",")[1:]
    places = {f"{mote:.0f}": (x, y) for mote, x, y in np.loadtxt(rows)}
    nearest = {a: sorted(names, key=lambda b: math.dist(places[a], places[b]))[1:9] for a in names}
    links = {tuple(sorted((a, b))) for a in names for b in nearest[a]}
    workload = {"kind": "sensing", "readings": str(readings), "warmup": 144, "speedup": 6000}
    return write_links(folder / "intel.csv", sorted(links)), workload


def molene(folder, quantity="t"):
    """Brittany's hourly weather, with eight neighbours for each station drawn at random."""
    keys = {"sensor_column": "numer_sta", "time_column": "date", "value_column": quantity}
    readings = {"readings": str(DATA / "sensors/molene_long.csv.gz"), "missing": ["mq"]}
    workload = {"kind": "sensing", "warmup": 120, "speedup": 36_000} | readings | keys
    names = load(document("ring", "local", workload | {"period": 5}, None)).instance.elements
    links = networkx.random_regular_graph(8, len(names), seed=0).edges
    return write_links(folder / "molene.csv", ((names[a], names[b]) for a, b in links)), workload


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
    begin, never_sleeps = simulator.SimProcess.__init__, rest.pop("never_sleeps", False)

    def with_sensor(process, fleet, config, incarnation):
        latest, record, me = {}, process.record, config.identity.me

        def observe(event):
            record(event)
            latest[event.tag] = event

        def tick():
            t = process.now()
            process.call_at(t + 0.25, tick)
            is_awake = latest["survey"].on or latest["hold"].in_force(t) or never_sleeps
            if is_awake and (reading := read(me, t)) is not None:
                value, error = reading if isinstance(reading, tuple) else (reading, 0)
                with (folder / f"{me}.csv").open("a") as file:
                    file.write(f"{EPOCH + t + error:.3f},{value}\n")
            config.capabilities[Feed].poll(require_far)

        process.record = observe
        begin(process, fleet, config, incarnation)
        process.call_at(process.now() + 0.1, tick)

    keys = {"readings": str(folder / "{agent}.csv"), "follow": True, "bin": 1}
    keys |= {} if protocol == "local" else {"survey": 0.25}
    run = {"duration": seconds} | rest.pop("run", {})
    keys = {"kind": "sensing", **keys, **dict(workload)}
    with monkeypatch.context() as patch:
        patch.setattr(simulator.SimProcess, "__init__", with_sensor)
        return simulate_launch(load(document(topology, protocol, keys, k, run=run, **rest)))

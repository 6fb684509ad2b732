"""The storm: random faults that all heal, and then the right answer.

Each seed draws a topology, a protocol, clock rates and a schedule of faults, and simulates them.
Every third also draws a series of deploys, in storm_changes.py, and each of the others a dense
schedule of kills and partitions, in storm_churn.py.

    python -m tests.storm --seeds 10000
    python -m tests.storm --seed 1234 --keep DIR    # one seed, leaving its files and events
"""

import argparse
import multiprocessing
import random
import sys
import tempfile
import traceback
from pathlib import Path

from agentd.results.output import write_output
from tests.outages import cut, flapping, until
from tests.storm_cases import CASES, LAST_FAULT_SECONDS
from tests.storm_changes import change
from tests.storm_churn import churn
from tests.support import document, load, simulate_launch, write_toml


def draw_fault(rng, topology):
    kinds = [
        "kill",
        "kill",
        "pause",
        "partition",
        "partition",
        "loss",
        "duplicate",
        "delay",
        "rate",
        "cut",
        "cut",
    ]
    kind, at = rng.choice(kinds), rng.choice([0, rng.uniform(0, 0.1), rng.uniform(0, 2.5)])
    # Lengths cluster around the failure timeout, where the races are.
    length = rng.choice([rng.uniform(0.001, 0.4), rng.uniform(0.4, 0.7), rng.uniform(0.7, 1.5)])
    fault = {"kind": kind, "at": at, "until": min(at + length, LAST_FAULT_SECONDS)}
    if kind in ("kill", "pause", "partition"):
        most = len(topology.names) - (kind == "partition")
        return fault | {"agents": rng.sample(topology.names, rng.randint(1, rng.randint(1, most)))}
    if kind == "cut":
        link = rng.choice(topology.named_links())
        return cut(link, at=at, until=fault["until"], one_way=rng.random() < 0.3)
    if rng.random() < 0.6:
        links = topology.named_links()
        fault |= {"links": rng.sample(links, rng.randint(1, len(links)))}
    return (
        fault
        | {"one_way": rng.random() < 0.3}
        | {
            "loss": {"probability": rng.choice([0.1, 0.3, 0.5, 0.9, 1.0])},
            "duplicate": {"probability": rng.random()},
            "delay": {"ms": rng.choice([2, 20, 400]), "jitter_ms": rng.choice([0, 2, 20, 400])},
            "rate": {"kbit": rng.choice([30, 300])},
        }[kind]
    )


def draw_radio_fault(rng, topology, folder):
    kinds = ["bursts", "trace", "churn"] + ["airtime"] * (not topology.directed)
    kind = rng.choice(kinds + ["range"] * 4 * bool(topology.entries[0].position))
    at = rng.choice([0, rng.uniform(0, 2.5)])
    fault = {"kind": kind, "at": at, "until": rng.uniform(at + 0.1, LAST_FAULT_SECONDS)}
    if kind == "trace":
        links = topology.named_links()
        arcs = links if topology.directed else [*links, *(link[::-1] for link in links)]
        rows = [
            f"{t},{a},{b},{rng.choice([0, 0.05, 0.3, 0.7, 1, 1])}\n"
            for a, b in arcs
            for t in sorted(rng.sample(range(8), rng.randint(1, 4)))
        ]
        (file := folder / f"trace-{rng.getrandbits(32)}.csv").write_text(
            "".join(["time,src,dst,pdr\n", *rows])
        )
        return fault | {"file": str(file), "speedup": rng.choice([1, 4])}
    bursts = {"probability": rng.choice([0.2, 0.5]), "burst_seconds": rng.choice([0.05, 0.2, 1])}
    return (
        fault
        | {
            "bursts": bursts | {"kind": "loss", "one_way": rng.random() < 0.3},
            "churn": {"up_seconds": rng.choice([1, 5]), "down_seconds": rng.choice([0.1, 1])},
            "airtime": {"kbit": rng.choice([50, 250, 2000])},
            "range": {
                "reach": (reach := rng.uniform(0.1, 0.8)),
                "fade": rng.choice([0, reach / 2]),
            },
        }[kind]
    )


def draw_faults(rng, topology, folder):
    most = rng.choice([5, 5, 25])
    faults = [draw_fault(rng, topology) for _ in range(rng.randint(1, most))]
    if rng.random() < 0.3:
        down_seconds, share = rng.choice([0.1, 0.3, 0.6, 1.0]), rng.choice([0.05, 0.2, 0.5])
        links = topology.named_links()
        faults += flapping(links, rng.random(), LAST_FAULT_SECONDS, down_seconds, share)
    if rng.random() < 0.3:
        faults.append({"kind": "delay", "ms": rng.choice([1, 5, 20]), "until": LAST_FAULT_SECONDS})
    if rng.random() < 0.5:
        radio = [draw_radio_fault(rng, topology, folder) for _ in range(rng.randint(1, 3))]
        faults += [*radio, until(max(fault["until"] for fault in radio))]
    return faults


def draw(seed, folder):
    rng = random.Random(seed)
    shape = rng.choice(["ring", "path", "star", "complete", "grid", "geometric"])
    settings, check = rng.choice(CASES)(rng, folder)
    if settings["protocol"] == "greedicolumn" and rng.random() < 0.5:
        shape = "directed-ring"
    size = rng.randint(2, 5 if shape == "complete" else 8)
    content = document(f"{shape}:{size}", **({"seed": seed} | settings))
    content["run"] = {
        "failure_timeout": 0.5,
        "timeout": 60,
        "detours": rng.random() < 0.7,
        "transport": rng.choice(["auto", "auto", "auto", "tcp"]),
        **content.get("run", {}),
    }
    content["fault"] = draw_faults(rng, load(content).topology, folder)
    rates = [1 + 0.01 * rng.choice([0, 1, rng.random()]) for _ in range(size)]
    return content, rates, check


def weather(seed, keep=None):
    """None if the seed passes; otherwise what went wrong, and how to see it again."""
    with tempfile.TemporaryDirectory() as scratch:
        try:
            content, clock_rates, check = draw(seed, keep or Path(scratch))
            outcome = simulate_launch(load(content), clock_rates)
            if keep:
                write_toml(keep / "launch.toml", content)
                write_output(keep, outcome.result, outcome.timeline)
            result = outcome.result
            assert result["status"] == "ok", result["reason"]
            for name, agent in result["agents"].items():
                own = outcome.of("hold", name)[-1]["elements"]
                known = own if result["kind"] in ("local", "peer") else result["selection"]
                assert agent["selection"] == known, f"{name} disagrees"
            assert not result.get("unheard"), "partners have not found each other again"
            check(outcome)
            assert are_due_to_faults(outcome), outcome.of("warning")
            if seed % 3 == 0:
                change(seed, keep or Path(scratch))
            else:
                churn(seed)
        except Exception:
            replay = f"python -m tests.storm --seed {seed} --keep out/storm"
            return f"seed {seed}: {traceback.format_exc(limit=-1)}Replay it with: {replay}"
    return None


def are_due_to_faults(outcome):
    """Leases come late, and a sensor that was down has missed surveys."""
    return all(warning["kind"] in ("lease", "sensor") for warning in outcome.of("warning"))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=1, help="how many")
    parser.add_argument("--seed", type=int, default=0, help="the first")
    parser.add_argument("--keep", type=Path, help="a folder for one seed's files")
    options = parser.parse_args()
    if options.keep:
        options.keep.mkdir(parents=True, exist_ok=True)
        outcomes = [weather(options.seed, options.keep.resolve())]
    else:
        with multiprocessing.Pool() as pool:
            outcomes = pool.map(weather, range(options.seed, options.seed + options.seeds), 10)
    failures = [failure for failure in outcomes if failure]
    print(*failures, f"{len(outcomes) - len(failures)} passed, {len(failures)} failed", sep="\n")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())

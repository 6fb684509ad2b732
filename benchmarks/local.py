"""The figures of docs/local.md and docs/papers/xu.md, in the simulator.

python -m benchmarks.local sizes [--largest]
python -m benchmarks.local ring
python -m benchmarks.local traces --data DIR
python -m benchmarks.local robots
python -m benchmarks.local cameras
python -m benchmarks.local quiet
"""

import argparse
import resource
import statistics
import tempfile
import time
from pathlib import Path

from tests import cameras as field
from tests.oracles import best_detection, caching_lp
from tests.support import DATA, TRACES, document, load, real_trace, sim, simulate_launch

SIZES = [(16, 200, 200, 10), (49, 1000, 1000, 20)]
LARGEST = 1000, 10_000, 500, 20
# The noise of log-linear learning was chosen on fields with lower seeds.
UNTUNED_SEED = 101


def lossy(probability):
    return [{"kind": "loss", "probability": probability}] if probability else []


def caches(size, seed, topology="overlap", duration=10, **more):
    workload = dict(zip(("caches", "users", "files", "capacity"), size, strict=True))
    more |= {"seed": seed, "run": {"duration": duration}}
    return load(document(topology, "local", {"kind": "caching"} | workload, None, **more))


def sizes(options):
    print("size, loss: of LP (least), of greedy, proved (least), frames a tick, seconds, MB")
    for size in [LARGEST] if options.largest else SIZES:
        rows = {0: [], 0.3: []}
        for seed in range(1, 1 + (1 if options.largest else options.seeds)):
            for loss, found in rows.items():
                began = time.monotonic()
                result = simulate_launch(launch := caches(size, seed, fault=lossy(loss))).result
                assert result["status"] == "ok", result["reason"]
                peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
                found.append((result, time.monotonic() - began, peak))
            # The largest programme is out of reach. A bound from prices is never below its value.
            proved = rows[0][-1][0]["bound"]
            ceiling = proved if options.largest else caching_lp(launch.whole, launch.matroid)
            assert ceiling <= proved
            for found in rows.values():
                found[-1][0]["lp"] = ceiling
        for loss, found in rows.items():
            results, seconds, peaks = zip(*found, strict=True)
            of_lp = [one["value"] / one["lp"] for one in results]
            proved = [one["value"] / one["bound"] for one in results]
            greedy = statistics.fmean(one["value"] / one["baselines"]["greedy"] for one in results)
            frames = statistics.fmean(
                one["messages"] / sum(agent["ticks"] for agent in one["agents"].values())
                for one in results
            )
            print(
                f"{size}, {loss:.0%}: {statistics.fmean(of_lp):.3f} ({min(of_lp):.3f}),"
                f" {greedy:.3f}, {statistics.fmean(proved):.3f} ({min(proved):.3f}), {frames:.1f},"
                f" {max(seconds):.0f}, {max(peaks):.0f}",
                flush=True,
            )


def ring(options):
    print("of LP: on a ring; with 30% loss; cut from 0.5 to 10 s, at 0.5, 10 and 20 s")
    print("and what each side's own files are worth at 10 s, over their worth at 0.5 s")
    sides = [{f"c{n}" for n in range(first, first + 8)} for first in (1, 9)]
    cut = [{"kind": "partition", "agents": sorted(sides[0]), "at": 0.5, "until": 10}]
    for seed in range(1, 1 + options.seeds):
        launch = caches(SIZES[0], seed, "ring")
        ceiling = caching_lp(launch.whole, launch.matroid)
        values = [
            simulate_launch(one).result["value"]
            for one in (launch, caches(SIZES[0], seed, "ring", fault=lossy(0.3)))
        ]
        parted = simulate_launch(caches(SIZES[0], seed, "ring", 20, fault=cut))

        def worth(t, side=sides[0] | sides[1], parted=parted, launch=launch):
            held = [one for one in parted.held_at(t) if one.partition("/")[0] in side]
            units = launch.whole.value(list(map(launch.locality.number, held)))
            return launch.whole.scale.to_float(units)

        figures = [value / ceiling for value in (*values, *map(worth, (0.5, 10, 20)))]
        figures += [worth(10, side) / worth(0.5, side) for side in sides]
        print(*(f"{one:.3f}" for one in figures), flush=True)


def traces(options):
    print("hits and the origin's share in percent, insertions in 100 requests; bytes a request")
    for name, keys in [*((name, {}) for name in TRACES), ("nasa4", {"objective": "bytes"})]:
        launch = load(document("overlap", "local", real_trace(name, options.data) | keys, None))
        result = simulate_launch(launch).result
        details, hits = result["details"], {"": result["details"]["hit_ratio"]}
        hits |= {f"{policy}_": ratio for policy, ratio in result["baselines"].items()}
        keys_of = {name: (f"{name}origin_share", f"{name}insertions_per_request") for name in hits}
        rows = {name: [hits[name], *map(details.get, keys_of[name])] for name in hits}
        cells = (f"{name}{[round(100 * x, 1) for x in row]}" for name, row in rows.items())
        requests = launch.workload.read(launch.workload.requests).counts.sum()
        print(name, keys, *cells, f"{result['bytes'] / requests:.0f}", flush=True)


def robots(options):
    print("robots, start, loss: cells after 50 steps (least), sequential greedy")
    for count, side, seeds in ((12, 10, 4 * options.seeds), (200, 60, min(options.seeds, 3))):
        for start in ("random", "centre"):
            workload = {"kind": "coverage", "size": [side, side], "steps": 50, "start": start}
            workload |= {"robots": count, "radio_range": options.range}
            for loss in (0, 0.3):
                results = [
                    simulate_launch(
                        load(
                            document("overlap", "local", workload, None, seed=n, fault=lossy(loss))
                        )
                    ).result
                    for n in range(1, 1 + seeds)
                ]
                cells = [one["value"] for one in results]
                greedy = statistics.fmean(one["baselines"]["greedy"] for one in results)
                mean = f"{statistics.fmean(cells):.1f} ({min(cells):.0f})"
                print(f"{count}, {start}, {loss:.0%}: {mean}, {greedy:.0f}", flush=True)


def cameras(options):
    print("protocol, radio, loss: of milp's best (least), protocol messages, frames, seconds")
    settings = [("local", None, 0), ("local", None, 0.3), ("rag", None, 0), ("rag", None, 0.3)]
    settings += [("greedy", None, 0), *((name, r, 0) for r in (2, 1) for name in ("local", "rag"))]
    found, gaps = {setting: [] for setting in settings}, []
    for seed in range(UNTUNED_SEED, UNTUNED_SEED + options.seeds):
        places, views, weights = field.draw(seed)
        best, bound = best_detection(views, weights, seconds=60)
        gaps.append(1 - best / bound)
        for name, reach, loss in settings:
            with tempfile.TemporaryDirectory() as folder:
                links = field.within(places, reach) if reach else field.sharing(places, views)
                topology = field.write_topology(Path(folder), links)
                workload = field.write_own_files(Path(folder), views, weights)
                more = {"run": {"duration": 10}} if name == "local" else {}
                result = sim(
                    topology, name, workload, None, seed=seed, fault=lossy(loss), **more
                ).result
            assert result["status"] == "ok", result["reason"]
            counts = (result[key] for key in ("protocol_messages", "messages", "seconds"))
            found[name, reach, loss].append((result["value"] / best, *counts))
    for setting, rows in found.items():
        share, own, frames, seconds = map(statistics.fmean, zip(*rows, strict=True))
        print(
            f"{setting}: {share:.4f} ({min(rows)[0]:.3f}), {own:.0f}, {frames:.0f}, {seconds:.2f}"
        )
    print(f"milp's best is within {max(gaps):.2%} of its bound")


def quiet(options):
    print("seed, loss: frames a second each way on a link from 20 to 40 s, mean and most")
    for seed in range(1, 1 + options.seeds):
        for loss in (0, 0.3):
            early, late = (
                simulate_launch(caches(SIZES[0], seed, duration=end, fault=lossy(loss))).result
                for end in (20, 40)
            )
            rates = [
                (frames - early["agents"][name]["sent"][other]) / 20
                for name, agent in late["agents"].items()
                for other, frames in agent["sent"].items()
            ]
            print(
                f"{seed}, {loss:.0%}: {statistics.fmean(rates):.2f}, {max(rates):.2f}", flush=True
            )


def main():
    parts = {part.__name__: part for part in (sizes, ring, traces, robots, cameras, quiet)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--largest", action="store_true", help="1,000 caches")
    parser.add_argument("--range", type=float, default=4.5, help="of the robots' radios")
    parser.add_argument("--data", type=Path, default=DATA, help="a folder with traces/ in it")
    options = parser.parse_args()
    parts[options.part](options)


if __name__ == "__main__":
    main()

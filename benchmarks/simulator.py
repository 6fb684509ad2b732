"""The simulator on large problems, beside another checkout, and how traffic grows.

python -m benchmarks.simulator --against CHECKOUT [STUDY ...]
"""

from functools import partial

from benchmarks.turns import interleaved, main, ours, timed
from tests.support import REPOSITORY, document


def beside(options, name, content):
    now, before = interleaved(
        now=partial(timed, "sim", content, REPOSITORY),
        before=partial(timed, "sim", content, options.against),
    )
    now, before = (f"{one['wall']:.2f} s for {one['messages']:,} frames" for one in (now, before))
    print(f"sim, {name}: {now}; in the other checkout, {before}")


def once(name, content):
    result = ours("sim", content)
    print(
        f"sim, {name}: {result['wall']:.1f} s and {result['megabytes']:,.0f} MB;",
        f"the central value: {result['value'] == result['baselines']['greedy']}",
    )


def caches(options):
    def content(caches, files):
        sizes = {"caches": caches, "users": 16 * caches, "files": files, "capacity": 10}
        return document("grid", workload={"kind": "caching", **sizes}, k=None)

    beside(options, "greedy on 25 caches, 400 users and 400 files", content(25, 400))
    once("greedy on 49 caches, 784 users and 1,000 files", content(49, 1000))


def agents(options):
    def content(agents):
        return document(f"grid:{agents}", workload={"kind": "facility", "clients": agents}, k=5)

    beside(options, "greedy with 1,000 agents", content(1000))
    once("greedy with 10,000 agents", content(10_000))


def trial(options):
    data = {"readings": options.readings} if options.readings else {"sensors": 52}
    content = document("geometric", "trial", {"kind": "sensing", **data}, 5, run={"duration": 100})
    for seed in (1, 2, 3):  # It draws the tree's root, on which the number of trials depends.
        beside(options, f"1,000 ticks of trial, 52 agents, seed {seed}", content | {"seed": seed})


def growth(options):
    """On a grid, so that the degree is fixed. A pick costs the difference that ten more make."""
    for agents, sites in ((10, 100), (100, 100), (1000, 100), (100, 1000)):
        workload = {"kind": "facility", "clients": 2000, "sites": sites}
        few, more = (
            ours("sim", document(f"grid:{agents}", workload=workload, k=k)) for k in (2, 12)
        )
        busiest = max(
            more["agents"][name]["bytes"] - one["bytes"] for name, one in few["agents"].items()
        )
        print(
            f"{agents:,} agents, {sites:,} elements, k = 12: {more['seconds']:.2f} virtual s,",
            f"{more['messages']:,} messages, {more['bytes'] / 1e6:.2f} MB;",
            f"the busiest agent sends {busiest / 10:,.0f} B for a pick",
        )


if __name__ == "__main__":
    main(__doc__, caches, agents, trial, growth)

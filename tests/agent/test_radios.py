"""Each model of a radio, as measured by a protocol that numbers its messages."""

import gzip
import itertools
import json
import math
import statistics

import pytest

import agentd
from agentd.agent.airtime import fair_grants
from agentd.errors import InputError
from agentd.maths.outages import Bursts, burst_steps
from tests.outages import AIRTIME, BURSTS, placed
from tests.processes import agentd as command
from tests.processes import read_output
from tests.support import DATA, document, load, needs_data, sim, simulate_launch, write_toml

NUMBERED = """
import agentd

class Numbered(agentd.PeerProtocol):
    needs_workload = False
    gap: float
    seconds: float
    size: int = 0
    senders: list[int] | None = None

    async def run(self, peer):
        heard = {neighbour: [] for neighbour in peer.neighbours}
        for number in range(round(self.seconds / self.gap)):
            for neighbour in peer.neighbours if peer.me in (self.senders or [peer.me]) else ():
                peer.send(neighbour, [number, bytes(self.size)])
            while (left := (number + 1) * self.gap - peer.time) > 0:
                if received := await peer.receive(timeout=left):
                    heard[received[0]].append(received[1][0])
        for sender, numbers in heard.items():
            peer.record(sender=sender, numbers=numbers)
"""
# A frame has about so many bytes around its message.
WRAPPING = 42


def launch_of(folder, topology, faults, seed=1, **keys):
    (folder / "numbered.py").write_text(NUMBERED)
    protocol = {"name": f"{folder}/numbered.py:Numbered", **keys}
    run = {"timeout": keys["seconds"] + 60}
    return {"topology": topology, "protocol": protocol, "fault": faults, "run": run, "seed": seed}


def by_arc(outcome):
    assert outcome.result["status"] == "ok", outcome.result["reason"]
    names = list(outcome.result["agents"])
    return {
        (event["sender"], names.index(event["agent"])): event["numbers"]
        for event in outcome.of("progress")
    }


def arrived(*args, **keys):
    """The numbers that each sender got through to each receiver."""
    return by_arc(simulate_launch(load(launch_of(*args, **keys))))


def really_arrived(folder, *args, **keys):
    launch = write_toml(folder / "launch.toml", launch_of(folder, *args, **keys))
    done = command("run", launch, "--out", folder / "out")
    assert done.returncode == 0, done.stdout + done.stderr
    return by_arc(read_output(folder / "out"))


def share(numbers, first, last):
    return sum(first <= number < last for number in numbers) / (last - first)


def near(expected, draws):
    """Within four standard errors of a share."""
    return pytest.approx(expected, abs=4 * math.sqrt(expected * (1 - expected) / draws))


def trace(folder, rows, header="time,src,dst,pdr", **keys):
    (folder / "links.csv").write_text("\n".join([header, *rows]) + "\n")
    return {"kind": "trace", "file": str(folder / "links.csv"), **keys}


def test_bursts_take_their_share_of_the_time_and_have_their_mean_length(tmp_path):
    heard = arrived(tmp_path, "path:6", [BURSTS], gap=0.025, seconds=150)
    gaps = [
        (b - a - 1) * 0.025
        for sender in range(5)
        for a, b in itertools.pairwise(heard[sender, sender + 1])
        if b > a + 1
    ]
    # About 300 bursts, whose lengths deviate by as much as their mean.
    error = 3 / math.sqrt(len(gaps))
    assert sum(gaps) / (5 * 150) == pytest.approx(0.2, rel=1.2 * error)
    assert statistics.fmean(gaps) == pytest.approx(0.5, rel=error)
    assert statistics.stdev(gaps) == pytest.approx(0.5, rel=1.5 * error)
    assert heard[0, 1] == heard[1, 0] != heard[1, 2], "a burst is of one link, both ways"


def test_bursts_follow_the_seed_and_not_what_is_sent(tmp_path):
    dense, sparse, other = (
        arrived(tmp_path, "path:2", [BURSTS], seed, gap=gap, seconds=20)[0, 1]
        for seed, gap in ((1, 0.0625), (1, 0.25), (2, 0.25))
    )
    assert [number // 4 for number in dense if number % 4 == 0] == sparse != other


def test_a_process_that_starts_late_finds_the_same_bursts():
    times = [t / 10 for t in range(5000)]
    all_along = list(map(Bursts("seed", 0.3, 0.2).is_out, times))
    assert [Bursts("seed", 0.3, 0.2).is_out(t) for t in times[::7]] == all_along[::7]
    assert statistics.fmean(all_along) == pytest.approx(0.3, abs=0.05)


def test_netem_is_given_the_chances_that_a_sender_at_its_rate_would_meet():
    begins, ends = burst_steps(0.2, 0.5, rate=1000)
    assert begins / (begins + ends) == pytest.approx(0.2)
    assert 1 / ends == pytest.approx(0.5 * 1000, rel=0.01)


def test_loss_rises_evenly_across_the_fade_and_is_whole_beyond_the_reach(tmp_path):
    topology, fault = placed(tmp_path, 0, 6, 7, 9, 10.01), {"kind": "range", "reach": 10, "fade": 4}
    heard = arrived(tmp_path, topology, [fault], gap=0.01, seconds=10, senders=[0])
    shares = [share(heard[0, receiver], 0, 1000) for receiver in range(1, 5)]
    assert shares == [1, near(0.75, 1000), near(0.25, 1000), 0]


def test_with_no_fade_all_arrives_up_to_the_reach(tmp_path):
    fault = {"kind": "range", "reach": 0.3, "at": 1}
    heard = arrived(tmp_path, placed(tmp_path, 0.1, 0.4, 0.41), [fault], gap=0.125, seconds=2)
    assert [len(heard[arc]) for arc in ((0, 1), (1, 0), (0, 2), (2, 0))] == [16, 16, 8, 8]


def test_a_range_follows_robots_as_their_own_radio_does():
    workload = {"kind": "coverage", "start": "centre", "robots": 6, "steps": 10}
    fault = [{"kind": "range", "reach": 2}]
    for outcome in (
        sim("overlap", "local", workload, None, fault=fault),
        sim("overlap", "local", workload | {"radio_range": 2}, None),
    ):
        assert outcome.links_lost()
        for link in outcome.of("link"):
            before = [one for one in outcome.of("position") if one["t"] <= link["t"]]
            places = {one["agent"]: one["position"] for one in before}
            distance = math.dist(places[link["agent"]], places[link["neighbour"]])
            assert distance <= 2 or not link["up"]
    assert not sim("overlap", "local", workload, None).links_lost()


class Walkers(agentd.LocalWorkload):
    def start(self, agent):
        return {"position": [0, 0, 0]}

    def advance(self, agent, state, held, seconds):
        return {"position": [0, 0, state["position"][2] + seconds * int(agent)]}

    def choices(self, agent, state):
        return {"spot": 1}

    def value(self, picks):
        return len(picks)


def test_a_range_follows_the_position_in_a_local_workloads_state():
    fault, run = [{"kind": "range", "reach": 3}], {"duration": 6}
    outcome = sim("path:2", "local", {"kind": Walkers}, None, fault=fault, run=run)
    assert [link["t"] for link in outcome.links_lost()] == pytest.approx([4.25, 4.25], abs=0.6)


def test_a_range_with_no_positions_is_refused():
    with pytest.raises(InputError, match=r"fault\.1: a range needs positions, and 0 has none"):
        load(document(fault=[{"kind": "range", "reach": 1}]))


def test_a_trace_steps_in_each_direction_at_its_own_times(tmp_path):
    rows = ["0,0,1,1", "8,0,1,0.3", "16,0,1,0", "4,1,0,0.6", "20,1,0,1", "0,0,7,0"]
    heard = arrived(tmp_path, "path:3", [trace(tmp_path, rows, speedup=2)], gap=1 / 128, seconds=12)
    assert [share(heard[0, 1], n, n + 512) for n in (0, 512, 1024)] == [1, near(0.3, 512), 0]
    back = [share(heard[1, 0], *span) for span in ((0, 256), (256, 1280), (1280, 1536))]
    assert back == [1, near(0.6, 1024), 1]
    assert len(heard[1, 2]) == 1536, "it has no row"


def test_k7_counts_from_its_first_row_and_what_it_lacks_was_not_heard(tmp_path):
    rows = ["00,a,b,11,1.0", "02,b,a,11,0.0", "03,b,c,11,1.0", "04,a,b,11,0.0", "04,b,a,12,1.0"]
    rows += ["06,a,b,11,1.0", "06,a,b,12,0.0"]
    text = json.dumps({"node_count": 3, "channels": [11, 12]}) + "\ndatetime,src,dst,channel,pdr\n"
    text += "".join(f"2018-01-11T16:32:{row[:2]}.0{row[2:]}\n" for row in rows)
    (file := tmp_path / "site.k7.gz").write_bytes(gzip.compress(text.encode()))
    fault = {"kind": "trace", "file": str(file), "at": 0}
    heard = arrived(tmp_path, str(file), [fault], gap=1 / 128, seconds=8)
    spans = (0, 512), (512, 768), (768, 1024)
    assert [share(heard[0, 1], *span) for span in spans] == [1, 0, near(0.5, 256)]
    assert [share(heard[1, 0], *span) for span in spans] == [0, 1, 1]
    assert (len(heard[1, 2]), heard[2, 1]) == (1024, [])


def test_a_trace_can_be_the_topology_and_begins_with_its_fault(tmp_path):
    fault = trace(tmp_path, ["1.7e9,x,y,1", "1700000001,x,y,0", "1.7e9,y,x,1"], at=1)
    heard = arrived(tmp_path, fault["file"], [fault], gap=0.25, seconds=3)
    assert heard == {(0, 1): [*range(8)], (1, 0): [*range(12)]}


@pytest.mark.parametrize(
    ("header", "rows", "complaint"),
    [
        ("time,src,dst,pdr", ["0,0,1,87"], "line 2.*is not a share"),
        ("time,src,dst,pdr", ["0,0,1,"], "line 2.*is not a share"),
        ("time,src,dst,pdr", ["0,0,1,1", "0,0,1,0.5"], "line 3.*another pdr at the same time"),
        ("time,src,dst,pdr", ["0,a,b,1"], "no row is of a link that the fault strikes"),
        ("time,src,dst,pdr", ["23:59:00,0,1,1", "00:01:00,0,1,0"], "line 3.*on the next day"),
        ("time,src,dst,rssi", ["0,0,1,-70"], "not clear which column is pdr"),
    ],
)
def test_a_bad_trace_is_refused_before_the_run(tmp_path, header, rows, complaint):
    with pytest.raises(InputError, match=complaint):
        load(document(fault=[trace(tmp_path, rows, header)]))


def test_what_a_trace_leaves_undone_is_said(tmp_path):
    fault = trace(tmp_path, ["5000,0,1,0.5", "5000,0,l,0.5", "5000,0,2,0.5"])
    result = sim("ring:4", run={"duration": 1}, fault=[fault]).result
    assert [note.partition("csv: ")[2] for note in result["notes"]] == [
        "agents that the topology lacks are left out: l",
        "directions that the fault does not strike are left out: 1",
        "directions that have no row lose nothing: 7",
    ]
    assert "can never act: its first row is due at 5000 s" in result["warnings"][0]


def test_times_of_day_count_from_the_first(tmp_path):
    (planned,) = load(
        document(fault=[trace(tmp_path, ["10:00:30,0,1,0", "10:00:00,1,0,1"])])
    ).faults
    assert planned.trace().steps == {(0, 1): ([30], [0]), (1, 0): ([0], [1])}


def kbit_of(heard, senders, seconds, size=1000):
    frames = sum(len(numbers) for (sender, _), numbers in heard.items() if sender in senders)
    return frames * (size + WRAPPING) / 125 / seconds


@pytest.mark.parametrize("topology", ["complete:5", "star:5", "ring:6", "grid:3x3"])
def test_the_busiest_neighbourhood_carries_just_its_channel(tmp_path, topology):
    heard = arrived(tmp_path, topology, [AIRTIME], gap=0.025, seconds=10, size=1000)
    graph = load(document(topology)).topology.neighbours
    totals = [kbit_of(heard, {agent, *others}, 10) for agent, others in enumerate(graph)]
    assert max(totals) == pytest.approx(250, rel=0.04)
    assert min(kbit_of(heard, {agent}, 10) for agent in range(len(graph))) > 0.9 * 250 / 5


@pytest.mark.parametrize(
    ("senders", "each"), [([0], 250), ([0, 1], 125), ([0, 2], 125), ([0, 3], 250)]
)
def test_those_who_send_share_what_the_others_leave_of_any_neighbourhood(tmp_path, senders, each):
    keys = {"gap": 0.025, "seconds": 10, "size": 1000, "senders": senders}
    heard = arrived(tmp_path, "path:4", [AIRTIME], **keys)
    rates = [kbit_of(heard, {sender}, 10) for sender in senders]
    assert rates == pytest.approx([each] * len(senders), rel=0.05)


def test_lost_frames_take_air_and_agents_out_of_range_do_not_share_it(tmp_path):
    faults = [{"kind": "loss", "probability": 0.5}, AIRTIME, {"kind": "range", "reach": 2}]
    faults[2]["links"] = [[a, b] for a in (0, 1) for b in (2, 3)]
    keys = {"gap": 0.025, "seconds": 40, "size": 1000, "senders": [0, 2]}
    heard = arrived(tmp_path, placed(tmp_path, 0, 1, 10, 11), faults, **keys)
    assert kbit_of(heard, {0}, 40) == pytest.approx(250 / 3 / 2, rel=0.15)


def test_the_limit_ends_with_its_fault_and_a_light_load_loses_nothing(tmp_path):
    keys = {"gap": 0.025, "seconds": 6, "size": 1000}
    heard = arrived(tmp_path, "path:2", [AIRTIME | {"until": 3}], **keys)
    assert share(heard[0, 1], 0, 80) < 0.7 < share(heard[0, 1], 120, 240) == 1
    light = arrived(tmp_path, "complete:4", [AIRTIME], gap=0.25, seconds=6, size=200)
    assert set(map(len, light.values())) == {24}


def test_small_wishes_are_met_and_all_the_channel_is_granted():
    assert fair_grants(90, {0: 10, 1: 50, 2: 99}) == {0: 10, 1: 40, 2: 40}
    assert fair_grants(90, {0: 0, 1: 30, 2: 0}) == {0: 20, 1: 50, 2: 20}


def test_long_messages_cross_a_full_channel_with_no_suspicion():
    average = {"name": "average", "size": 3000, "rounds": 3}
    outcome = sim("ring:4", average, fault=[AIRTIME | {"kbit": 100}])
    assert (outcome.result["status"], outcome.links_lost()) == ("ok", [])
    assert outcome.result["seconds"] > 3 * 6 * 24_000 / 12_500


def test_long_messages_that_were_cut_for_a_quick_link_are_seen_to_come():
    average = {"name": "average", "size": 20_000, "rounds": 6}
    outcome = sim("path:2", average, fault=[AIRTIME | {"at": 0.004}])
    assert (outcome.result["status"], outcome.links_lost()) == ("ok", [])


@pytest.mark.long
@pytest.mark.processes
def test_real_processes_meet_the_simulators_bursts_trace_and_range(tmp_path):
    topology = placed(tmp_path, 0, 1, 2, 9)
    faults = [BURSTS | {"links": [[0, 1]], "probability": 0.4}, {"kind": "range", "reach": 3}]
    faults.append(trace(tmp_path, ["2,0,2,0", "3,2,0,0"]))
    keys = {"gap": 1 / 32, "seconds": 5}
    real, simulated = (run(tmp_path, topology, faults, **keys) for run in (really_arrived, arrived))
    assert 20 < len(simulated[0, 1]) < 140
    assert [len(simulated[arc]) for arc in ((0, 2), (2, 0), (1, 2), (0, 3))] == [64, 96, 160, 0]
    for arc, numbers in simulated.items():
        assert len({*real[arc]} ^ {*numbers}) <= 12, arc


@pytest.mark.long
@pytest.mark.processes
@pytest.mark.parametrize("senders", [[1], [0, 1, 2, 3]])
def test_real_processes_share_the_air_with_no_centre(tmp_path, senders):
    keys = {"gap": 0.025, "seconds": 5, "size": 1000, "senders": senders}
    heard = really_arrived(tmp_path, "star:4", [AIRTIME], **keys)
    assert kbit_of(heard, senders, 5) == pytest.approx(250, rel=0.12)


@needs_data
@pytest.mark.long
def test_on_grenobles_links_greedy_gives_the_fault_free_answer_and_holds_it():
    file = str(DATA / "links/grenoble.k7.gz")
    fault, run = [{"kind": "trace", "file": file, "speedup": 180}], {"duration": 20}
    outcome = sim(file, fault=fault, run=run)
    assert outcome.result["status"] == "ok"
    assert outcome.result["selection"] == sim("path:1").result["selection"]
    assert all(len(outcome.held_at(t / 2)) == 3 for t in range(14, 40))

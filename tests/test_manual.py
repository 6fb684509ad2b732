"""The manual's tables, read from its pages and held against the code."""

import re
import tomllib

import msgspec
import pytest

from agentd.agent import airtime, faults, partnership, peer
from agentd.config.faults import MOST_KILLS, LinkFault
from agentd.config.loading import load_launch
from agentd.config.run import Run
from agentd.daemon import (
    control_server,
    descriptors,
    history,
    live_input,
    on_change,
    program,
    recorder,
    thinning,
)
from agentd.daemon.transport import contact, listener, sealing
from agentd.inputs import limits, tail
from agentd.inputs.graphs import graph
from agentd.inputs.readings import growing
from agentd.inputs.tables import dialect, times
from agentd.inputs.text import MOST_BYTES
from agentd.maths import bins, bounds, clocks, gaussian, prices
from agentd.mesh import codec, journal, mailbox, pacing, peer_links, routing
from agentd.mesh.content import DEEPEST_NESTING, LARGEST_MESSAGE_BYTES
from agentd.mesh.reliable import congestion, stream
from agentd.protocols import PROTOCOLS, local
from agentd.report.figures import network
from agentd.results import disturbances, lateness, replay, series
from agentd.sweep import plan
from agentd.sweep.plan import Plot
from agentd.testbed import feed
from agentd.testbed.host import reservation, services, tc
from agentd.workloads import WORKLOADS, own_readings, picture
from agentd.workloads.caching import arrivals, growing_log, queries
from agentd.workloads.caching import stream as counted
from agentd.workloads.local import calls
from agentd.workloads.sensing import live, sampler, surveyor
from agentd.workloads.sensing import settings as sensing
from tests.examples import write_readers_data
from tests.support import REPOSITORY, document, load, sim

sweep_file = plan._SweepFile(launch="any")
MIB = 2**20


def text_of(page):
    return (REPOSITORY / "docs" / f"{page}.md").read_text()


def rows_of(page, heading):
    """The rows of the tables below a heading and before the next, by the names of the columns."""
    sections = re.split(r"\n#+ ", "\n" + re.sub(r"(?s)```.*?```", "", text_of(page)))
    (text,) = (one for one in sections if one.startswith(heading))
    for table in re.findall(r"(?:^\|.*\n)+", text, re.MULTILINE):
        header, _, *rows = (re.split(r"(?<!\\)\|", line)[1:-1] for line in table.splitlines())
        for row in rows:
            yield {a.strip(): b.strip() for a, b in zip(header, row, strict=True)}


def names_in(cell):
    return re.findall(r"`([^`]+)`", cell)


def defaults_in(row):
    """Nothing where the default is told in words."""
    try:
        values = tomllib.loads(f"values = [{row['Default'].replace('`', '')}]")["values"]
    except (KeyError, tomllib.TOMLDecodeError):
        return {}
    return dict(zip(names_in(row.get("Key") or row["Key of a plot"]), values, strict=False))


def protocols(names):
    return [PROTOCOLS[name] for name in names.split()]


@pytest.mark.parametrize(
    ("page", "heading", "kinds"),
    [
        ("launch", "`[run]`", [Run]),
        ("launch", "`[protocol]`", protocols("greedy average")),
        ("acting", "Acting", [Run]),
        ("faults", "Injecting", [LinkFault]),
        ("data", "Readings", [WORKLOADS["sensing"]]),
        ("data", "URLs", [WORKLOADS["caching"]]),
        ("sweeps", "Sweeps", [Plot]),
        ("local", "`local`", protocols("local")),
        ("trial", "`trial`", protocols("trial")),
        ("papers/clark-2015", "Clark", protocols("exchange online-exchange")),
        ("papers/robey", "Robey", protocols("cdcg sga")),
        ("papers/ye-sundaram", "Ye", protocols("consensus-greedy")),
        *(("workloads", f"`{kind}`", [WORKLOADS[kind]]) for kind in WORKLOADS),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_defaults_of_keys(page, heading, kinds):
    told = {key: x for row in rows_of(page, heading) for key, x in defaults_in(row).items()}
    found = [
        (field.name, field.default)
        for kind in kinds
        for field in msgspec.structs.fields(kind)
        if field.name in told and field.default is not None
    ]
    assert found
    assert found == [(key, told[key]) for key, _ in found]


@pytest.mark.parametrize(
    ("page", "words"),
    [
        ("acting", f"takes over {Run().on_change_timeout:g} s"),
        ("acting", f"at most every {live_input.REST_SECONDS:g} s"),
        ("acting", f"If {growing_log.STEP_BACK_LINES} lines in a row"),
        ("acting", f"still missing after {live_input.ABSENT_SECONDS:g} s"),
        ("serving", f"or after {thinning.LONGEST_WAIT_SECONDS / 60:g} minutes"),
        ("serving", f"up to {thinning.BYTES_PER_SECOND} bytes a second"),
        ("sensors", f"off by over {surveyor.OFF_BINS} bins in {surveyor.OFF_READINGS} readings"),
        ("sensors", f"no line for {live.SILENT_INPUT_BINS} bins"),
        ("data", f"unpacked | {MOST_BYTES / 1e6:g} MB |"),
        ("data", f"none of {times.MOST_WAITING_ROWS:,} rows"),
        ("data", f"each sensor's last {growing.JUDGED_READINGS:,} readings"),
        ("data", f"the first {dialect.SAMPLE_LINES} lines"),
        ("data", f"Sites | {limits.MOST_ELEMENTS:,} |"),
        ("deploy", f"afresh at {services.LARGEST_LOG_BYTES / MIB:g} MiB"),
        ("deploy", f"last {control_server.TRAFFIC_SECONDS:g} s of message counts"),
        ("deploy", f"or {reservation.SECONDS} s after its machine was last heard"),
        ("tc", f"for which {tc.QUEUED_PACKETS:,} packets may wait. {tc.DELAYED_PACKETS:,} may be"),
        ("sweeps", f"| `retries` | {sweep_file.retries} |"),
        ("sweeps", f"| `host_timeout` | {sweep_file.host_timeout:g} |"),
        (
            "output",
            f"over {disturbances.LEAST_FROZEN_SECONDS} s, and over {disturbances.FROZEN_SHARE:.0%}",
        ),
        (
            "output",
            f"{disturbances.LEAST_QUEUED_SECONDS:g} s and {disturbances.QUEUED_SHARE:.0%} of",
        ),
        ("radios", f"may have {limits.MOST_LINK_ROWS:,} rows"),
        ("radios", f"kill {MOST_KILLS:,} times"),
        ("radios", f"waiting for {airtime.DATAGRAM_SECONDS:g} s"),
        ("local", f"wait for over {pacing.LONG_WAIT_SECONDS} s"),
        (
            "faults",
            f"at least {lateness.LEAST_LATE_SECONDS} s, or else by over {lateness.LATE_SECONDS} s",
        ),
        ("faults", f"beyond {faults.QUEUE_BYTES / MIB:g} MiB are dropped"),
        ("acting", f"fit, up to {counted.MOST_SIZED_SLOTS:,}"),
        ("acting", f"A report may have {on_change.MOST_REPORT_BYTES / MIB:g} MiB"),
        ("acting", f"up to {counted.LONGEST_NAME:,} characters"),
        ("acting", f"its {counted.LEAST_COUNTED:,} most wanted"),
        ("local", f"silent for {partnership.PATIENT_TICKS} ticks"),
        ("local", f"up to {prices.ROUNDS} rounds"),
        ("local", f"prices, for {bounds.PRICE_ROUNDS} rounds"),
        ("local", f"halve in {counted.REQUESTS_PER_SLOT} requests"),
        ("local", f"no fewer than {arrivals.LEAST_LOGGED_REQUESTS} for"),
        ("output", f"each of {series.SLICES} equal slices"),
        ("reports", f"each of {replay.MOST_MOMENTS} slices of time. Pointing"),
        ("reports", f"| {picture.MOST_THINGS} elements |"),
        ("reports", f"the {network.MOST_LINKS:,} busiest links"),
        ("reports", f"latest {feed.MOST_EVENTS:,} events"),
        ("security", f"once in {journal.WARNING_INTERVAL_SECONDS:g} s"),
        ("security", f"adds {sealing.OVERHEAD_BYTES} bytes"),
        ("security", f"A frame | {codec.LARGEST_FRAME_BYTES / MIB:g} MiB"),
        ("security", f"piece is {codec.LARGEST_PIECE_BYTES / 1024:g} KiB"),
        ("security", f"from {listener.HANG_UP_BYTES / MIB:g} MiB the connection"),
        ("security", f"| {codec.LARGEST_DATAGRAM_BYTES:,} bytes |"),
        ("security", f"overtake one | {contact.WINDOW_DATAGRAMS - 1:,} |"),
        ("security", f"| {codec.MOST_HOPS} links |"),
        ("security", f"| {routing.MOST_RELAYED_PER_SECOND:,} a second |"),
        ("security", f"A message | {LARGEST_MESSAGE_BYTES / MIB:g} MiB"),
        ("security", f"nested {DEEPEST_NESTING} deep"),
        ("security", f"| {listener.QUEUED_FRAMES} for each neighbour"),
        ("security", f"| {stream.WINDOW_PIECES}, or {stream.WINDOW_BYTES / MIB:g} MiB;"),
        ("security", f"; {congestion.MOST_BYTES // 1000} kB as datagrams"),
        ("security", f"for a link | {stream.BACKLOG_BYTES / MIB:g} MiB"),
        ("security", f"| {mailbox.MOST_UNREAD_MESSAGES} on each channel"),
        ("serving", f"newest {history.MOST_SEGMENTS * history.SEGMENT_BYTES / MIB:g} MiB"),
        ("serving", f"at {recorder.LARGEST_EVENTS_BYTES / MIB:g} MiB. Each start"),
        ("serving", f"the latest {recorder.MOST_RESTARTS} of its own starts"),
        ("serving", f"within {recorder.MOST_RESTART_BYTES / MIB:g} MiB"),
        ("serving", f"needs {descriptors.OWN_DESCRIPTORS} file descriptors"),
        ("data", f"its last {queries.MOST_REMEMBERED:,} URLs"),
        ("sensors", f"awake for {sampler.SILENT_BINS} bins with no"),
        ("sensors", f"off by over {clocks.FAR_BINS} bins and {surveyor.LATENCY_SECONDS:g} s"),
        ("sensors", f"at least every {surveyor.LONGEST_PAUSE_SECONDS:g} s"),
        ("sensors", f"readings in {gaussian.LEAST_READINGS} surveys"),
        ("sensors", f"its last {surveyor.REMEMBERED_CHECKS} surveys"),
        ("sensors", f"the last {own_readings.REMEMBERED_SURVEYS:,} surveys"),
        ("sensors", f"| `survey` | {sensing.DEFAULT_SURVEY} |"),
        ("sensors", f"| `warmup` | {sensing.DEFAULT_WARMUP} |"),
        ("sensors", f"Sensors | {limits.MOST_LEARNED_SENSORS:,} |"),
        ("sensors", f"| {own_readings.MOST_POOLED_READINGS:,} divided by"),
        ("sensors", f"and {own_readings.MOST_POOLED_ROWS:,}; of surveys, {bins.MOST_BINS:,}."),
        ("workloads", f"| `noise` | {sensing.DEFAULT_NOISE:g} |"),
        ("security", f"| {peer_links.LONGEST_MESSAGE_BYTES:,} bytes | the protocol fails"),
        (
            "security",
            f"{peer_links.MOST_UNREAD_BYTES // MIB} MiB; {LARGEST_MESSAGE_BYTES // MIB} MiB",
        ),
        ("python", f"up to {peer.MOST_FIGURE_BYTES // 1024} KiB of figures"),
        ("python", f"up to {calls.MOST_DESCRIPTION_BYTES:,} bytes"),
        ("own-program", f"the last {program.MOST_KEPT_EVENTS:,}"),
        ("own-program", f"may have {tail.LONGEST_LINE:,} characters"),
        ("python", f"may have {calls.MOST_CHOICES:,} choices"),
        ("security", f"nested {calls.DEEPEST_DESCRIPTION} deep; {calls.MOST_CHOICES:,} | refused"),
        ("workloads", f"may have {limits.MOST_DETECTIONS:,} rows"),
        ("local", f"searches for {local.COOLING_TICKS} ticks"),
        ("local", f"its last {local.CLOSING_TICKS} ticks"),
        ("local", f"from {local.FIRST_NOISE} of"),
        ("topologies", f"Links | {graph.MOST_LINKS:,} |"),
        ("workloads", f"may be {limits.MOST_VERTICES} vertices"),
    ],
)
def test_the_limits(page, words):
    assert words in " ".join(text_of(page).split())


def test_a_result_has_the_keys_that_are_listed_and_no_other():
    kill = [{"kind": "kill", "agents": [2], "at": 0.5}]
    result = sim("ring:3", "trial", run={"duration": 4}, fault=kill).result
    listed = {key for row in rows_of("output", "`result.json`") for key in names_in(row["Key"])}
    assert set(result) == listed - {"unheard", "error_series"} | {"reason"}
    assert set(result["topology"]) == {"agents", "links", "directed", "positions"}
    assert set(result["held_series"]) == {"t", "mean", "least"}
    assert set(result["agents"]["0"]) >= {"pid", "status", "ticks", "sent", "bytes", "dropped"}
    assert (result["format"], result["rounds"], result["bound"]) == (1, 0, None)


def test_events_are_of_the_kinds_that_are_listed_and_have_their_keys():
    told = {
        kind: set(names_in(re.split(r",? and ", row["Further keys"])[0]))
        for row in rows_of("output", "`events.jsonl`")
        for kind in names_in(row["`event`"])
    }
    cut = {"kind": "loss", "probability": 1, "links": [[0, 1]], "at": 0.2, "until": 3}
    runs = [
        sim("ring:3", "trial", run={"duration": 4}, fault=[cut]),
        sim("ring:2", "sga", {"kind": "coverage"}, None),
        sim("ring:2", "local", {"kind": "caching"}, None, run={"duration": 1}),
        sim("ring:2", "greedicolumn", {"kind": "mincut", "nodes": 3}, None),
    ]
    events = [event for run in runs for event in run.events]
    assert {event["event"] for event in events} >= {"detour", "heal", "position", "ready"}
    for event in events:
        # A link that comes up needs no reason.
        wanted = told[event["event"]] - ({"reason"} if event.get("up") else set())
        assert set(event) >= wanted | {"t", "agent", "clock"}


@pytest.mark.parametrize(
    "page",
    ["own-program", "launch", "acting", "data", "faults", "tc", "local", "sensors", "workloads"],
)
def test_the_examples_of_launch_files_are_accepted(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_readers_data(tmp_path)
    examples = re.findall(r"```toml\n(.*?)```", text_of(page).replace("/var/log/", ""), re.S)
    launches = [load(document("net.txt", k=None) | tomllib.loads(one)) for one in examples]
    assert launches


def test_the_commands_that_run_a_bundled_launch_are_accepted():
    pages = [REPOSITORY / "README.md", *(REPOSITORY / "docs").rglob("*.md")]
    text = "".join(page.read_text() for page in pages)
    commands = set(re.findall(r"agentd (?:run|sim|serve) ([a-z-]+)( [^`\n]*)?$", text, re.M))
    assert len(commands) > 20
    for name, rest in commands:
        changes = re.findall(r"--set (\S+)", rest.replace("net.toml", "grid:2x3"))
        load_launch(name, changes)


def test_the_architecture_names_the_packages_in_their_order_and_files_that_exist():
    contracts = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["tool"]["importlinter"]
    layers = [" | ".join(names_in(row["Package"])) for row in rows_of("architecture", "Packages")]
    assert layers == contracts["contracts"][0]["layers"][: len(layers)]
    paths = re.findall(r"`(\w+/[\w/]*(?:\.py)?)`", text_of("architecture"))
    assert len(paths) > 20
    assert not [
        p for p in paths if not any((REPOSITORY / top / p).exists() for top in ("", "agentd"))
    ]


def test_links_lead_to_files_and_headings_that_exist_and_the_readme_has_every_page():
    def prose(page):
        return re.sub(r"(?s)```.*?```", "", page.read_text())

    def anchors(page):
        headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings}

    readme, pages = REPOSITORY / "README.md", list((REPOSITORY / "docs").rglob("*.md"))
    for page in (readme, *pages):
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            assert not anchor or anchor in anchors(target), (page, path, anchor)
    assert not [one for one in pages if f"({one.relative_to(REPOSITORY)}" not in prose(readme)]

"""What is meant for sharing, and what a neighbour gets, has nothing that is somebody's secret."""

import json
import shutil
import stat
from pathlib import Path

import numpy as np
import pytest

import agentd
from agentd.errors import InputError
from agentd.sweep.folders import folder_of
from agentd.sweep.plan import load_plan
from agentd.workloads.caching import queries
from tests import processes
from tests.commands import invoke
from tests.inputs.test_logs import Cache
from tests.support import REPOSITORY, document, load, write_toml

pytestmark = pytest.mark.usefixtures("in_a_folder")

ANN, BOB, EVE = "192.0.2.1", "192.0.2.2", "203.0.113.77"
SECRETS = "SECRET", EVE
# The command fails, and repeats its argument as it does.
COMMAND = ["sh", "-c", 'echo "$0" >&2; exit 3', "Bearer SECRET-ARGUMENT"]


def line(client, url, second=0):
    return f'{client} - - [13/Mar/2024:10:00:{second:02} +0000] "GET {url} HTTP/1.1" 200 10\n'


LOG = "".join(
    [
        line(EVE, "/reset?token=SECRET-HEAD-TORN")[50:],
        *(line(EVE, "/reset?token=SECRET-QUERY", second) for second in range(9)),
        *(line(client, "/app.js?v=3", 10) for client in (ANN, ANN, BOB)),
        line(ANN, "/logo.png", 11),
        line(EVE, "http://eve:SECRET-PASSWORD@example.org/", 12),
        line(ANN, "/SECRET-RUNS-ON")[:-20] + line(EVE, "/logo.png", 13),
        line(ANN, "/")[:20] + f"{EVE} SECRET-TIME]" + line(ANN, "/logo.png")[42:],
    ]
)
HELD = {"/app.js?v=3", "/logo.png"}


def leaks(*paths, secrets=SECRETS):
    files = (file for path in map(Path, paths) for file in (path, *path.rglob("*")))
    found = ((file, file.read_bytes()) for file in files if file.is_file())
    return [(str(file), x) for file, content in found for x in secrets if x.encode() in content]


def files_of(elements):
    return {element.partition("/")[2] for element in elements}


def finished(protocol="greedy", **keys):
    Path("access.log").write_text(LOG)
    Path("reach.csv").write_text(f"user,cache\n{ANN},c1\n{BOB},c1\n{BOB},c2\n")
    workload = {"kind": "caching", "requests": "access.log", "reach": "reach.csv", "capacity": 9}
    return document("overlap", protocol, workload | keys, None, run={"on_change": COMMAND})


@pytest.mark.parametrize(
    ("protocol", "keys"), [("greedy", {}), ("local", {"replay": True, "speedup": 5})]
)
def test_the_result_and_the_report_of_a_finished_log_have_none(protocol, keys):
    result = agentd.simulate(finished(protocol, **keys), out="out")
    invoke("report", "out", "--export=csv")
    assert (result.status, files_of(result.selection)) == ("ok", HELD)
    assert leaks("out", secrets=(*SECRETS, ANN, BOB)) == []
    assert result.data["settings"]["run"]["on_change"] == ["sh", "…"]
    notes = " ".join(result.data["notes"])
    assert all(x in notes for x in ("3 bad lines", "2 URLs with a query", "reach of 1 user"))


def test_check_names_the_users_that_the_result_does_not():
    assert EVE in invoke("check", write_toml(Path("launch.toml"), finished())).output


def test_requests_that_cannot_be_held_still_count_and_all_queries_can_be_asked_for():
    def served(**keys):
        content = finished(**keys)
        Path("reach.csv").write_text("user,cache\n*,c1\n")
        return agentd.simulate(content).value

    assert served() == pytest.approx(4 / 14)
    assert served(queries="all") == pytest.approx(1)
    Path("files.csv").write_text("file\n/reset?token=SECRET-QUERY\n")
    assert served(catalogue="files.csv") == pytest.approx(9 / 14)
    with pytest.raises(InputError, match="queries: it applies only with requests"):
        load(document(workload={"kind": "caching", "queries": "all"}, k=None))


def test_a_table_is_held_to_the_same_rule_and_a_title_is_no_url():
    def files(text):
        Path("trace.csv").write_text(text)
        workload = {"kind": "caching", "requests": "trace.csv", "caches": 1}
        return files_of(load(document(workload=workload, k=None)).instance.elements)

    assert files("user,file\na,/x?1\nb,/x?1\na,/x?2\na,/x?2\na,Who? Me\n") == {"/x?1", "Who? Me"}
    with pytest.raises(InputError, match=r'every URL has a query.*queries = "all"'):
        files("file,count\n/x?1,500\n")


def test_a_growing_log_counts_as_the_finished_one_does(tmp_path):
    (tmp_path / "a.log").write_text(LOG)
    assert Cache(tmp_path).counts() == pytest.approx({"/app.js?v=3": 3, "/logo.png": 1}, rel=0.02)
    assert len(Cache(tmp_path, queries="all").counts()) == 4


@pytest.mark.parametrize("seed", range(5))
def test_a_url_counts_from_its_second_client_on_with_all_its_requests(tmp_path, seed):
    asked = np.random.default_rng(seed).integers([3, 12], size=(30, 2)).tolist()
    (tmp_path / "a.log").write_text("".join(line(f"c{c}", f"/x?{url}") for c, url in asked))
    clients = {f"/x?{url}": [c for c, other in asked if other == url] for _, url in asked}
    expected = {url: len(ones) for url, ones in clients.items() if len(set(ones)) > 1}
    assert Cache(tmp_path, half_life=1e9).counts() == pytest.approx(expected)
    keys = {"kind": "caching", "requests": "a.log", "caches": 1}
    assert files_of(load(document(workload=keys, k=None)).instance.elements) == set(expected)


def test_a_growing_log_remembers_a_bounded_number_of_urls(monkeypatch):
    monkeypatch.setattr(queries, "MOST_REMEMBERED", 2)
    clients = queries.FirstClients()
    for url in "abc":
        clients.note(url, ANN)
    assert [clients.note(url, BOB) for url in "ca"] == [ANN, None]


@pytest.mark.parametrize(
    "whole",
    [
        line(EVE, "/SECRET/x").strip() + ' "https://example.org/?SECRET" "curl/8.5.0"',
        json.dumps({"remote_addr": EVE, "uri": "/SECRET/x", "status": 200}),
    ],
    ids=["combined", "json"],
)
def test_a_growing_log_whose_only_line_has_lost_its_start_is_no_table(tmp_path, whole):
    for cut in range(len(EVE) + 2, len(whole)):
        (path := tmp_path / "a.log").write_text("")
        cache = Cache(tmp_path)
        path.write_text(f"{whole[cut:]}\n")
        told = str([cache.counts(), cache.complaints])
        assert [x for x in SECRETS if x in told] == [], whole[cut:]


def test_a_sweeps_tables_and_folders_do_not_have_the_arguments_that_it_varies():
    grid = {"run.on_change": [COMMAND, [*COMMAND, "again"]]}
    write_toml(Path("sweep.toml"), {"launch": document(), "grid": grid, "seeds": 1})
    runs = load_plan("sweep.toml", [], "sim").runs
    assert [run.labels["run.on_change"] for run in runs] == ["command 1", "command 2"]
    assert runs[1].job.document["run"]["on_change"] == [*COMMAND, "again"]
    assert "SECRET" not in str(folder_of(runs[0], Path()))


def test_a_command_that_is_written_as_one_word_loses_its_arguments_too():
    result = agentd.simulate(document("ring:1", run={"on_change": ["curl -u SECRET"]}))
    assert result.data["settings"]["run"]["on_change"] == ["curl", "…"]


def test_the_report_of_an_earlier_releases_result_has_no_arguments():
    shutil.copytree(REPOSITORY / "tests/released/0.2.0/output/reported", "out")
    invoke("report", "out")
    assert leaks("out/result.json", secrets=["an argument"])
    assert leaks("out/report.html", secrets=["an argument"]) == []


@pytest.mark.processes
def test_none_reaches_a_neighbour_or_an_output_of_real_agents_and_state_is_private(testbed):
    Path("a.log").write_text(LOG)
    Path("reach.csv").write_text("user,cache\n*,a\n*,b\n")
    keys = {"kind": "caching", "requests": "{agent}.log", "follow": True, "reach": "reach.csv"}
    testbed.write("ab", protocol="local", workload=keys | {"capacity": 1}, k=None)
    shutil.copytree(REPOSITORY / "tests/released/0.2.0/daemons/caches/a", "state/a")
    for path in Path("state/a").rglob("*"):
        path.chmod(0o755 if path.is_dir() else 0o644)
    Path("state/a/a.state.json").unlink()
    a = testbed.serve(
        "a", "--out=a", "--state=state/a", f"--set=run.on_change={json.dumps(COMMAND)}"
    )
    b = testbed.serve("b", "--out=b")
    a.expect("warning", "exited with 3: Bearer SECRET-ARGUMENT")

    def held():
        files = Path("b/b.holding.json"), Path("state/a/a.holding.json")
        return files_of(
            e for x in files if x.exists() for e in json.loads(x.read_text())["elements"]
        )

    processes.wait_for(lambda: held() == HELD, "b to hold what a's clients ask for")
    with Path("a.log").open("a") as log:
        log.write(LOG.splitlines(keepends=True)[-1] + line(ANN, "/last") * 5)
    processes.wait_for(lambda: "/last" in held())
    assert "SECRET-ARGUMENT" in invoke("logs", testbed.launch).output
    invoke("collect", testbed.launch, "--out=all")
    invoke("report", "all")
    invoke("stop", testbed.launch)
    assert [a.finish()[0], b.finish()[0]] == [0, 0]

    assert "exited with 3" in Path("a/events.jsonl").read_text()
    assert leaks("a", "b", "all") == []
    assert [x for x in SECRETS if x in str(b.log)] == []
    assert [x for x in SECRETS if x in str(a.log).replace("SECRET-ARGUMENT", "")] == []
    modes = {path: stat.S_IMODE(path.stat().st_mode) for path in Path("state/a").rglob("a.*")}
    modes |= {path: stat.S_IMODE(path.stat().st_mode) for path in Path("state/a").glob("a.*/*")}
    assert len(modes) > 10
    assert {path.name for path, mode in modes.items() if mode & 0o077} == {"a.holding.json"}

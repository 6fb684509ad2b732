"""Real logs, finished and growing, and an open catalogue."""

import json
import os
import time

import numpy as np
import pytest

from agentd.agent.config import AgentConfig
from agentd.errors import InputError
from agentd.workloads.caching import stream
from agentd.workloads.caching.arrivals import LoggedArrivals
from agentd.workloads.timeline import Feed
from tests.exports import read_requests, remedies
from tests.support import document, load, sim

NOON = 1_700_049_600
NUMBERED = {"time_column": 1, "user_column": 2, "file_column": 3}


def common(t, file, status=200, method="GET", size=512):
    stamp = time.strftime("%d/%b/%Y:%H:%M:%S +0100", time.gmtime(t + 3600))
    return f'10.0.0.1 - - [{stamp}] "{method} {file} HTTP/1.1" {status} {size}'


def as_json(t, file, status=200, method="GET", size=512):
    fields = {"msec": f"{t}.000", "remote_addr": "10.0.0.1", "status": str(status)}
    return json.dumps(fields | {"request": f"{method} {file} HTTP/2.0", "body_bytes_sent": size})


def caddy(t, file, status=200, method="GET", size=512):
    request = {"remote_ip": "10.0.0.1", "method": method, "uri": file, "headers": {}}
    return json.dumps({"ts": t, "request": request, "size": size, "status": status})


def cloudflare(t, file, status=200, method="GET", size=512):
    asked = {"ClientRequestHost": "a.test", "ClientRequestMethod": method, "ClientRequestURI": file}
    told = {
        "EdgeResponseBytes": size,
        "EdgeResponseStatus": status,
        "EdgeStartTimestamp": t * 10**9,
    }
    return json.dumps({"ClientIP": "10.0.0.1"} | asked | told)


def squid(t, file, status=200, method="GET", size=512):
    return (
        f"{t}.000    12 10.0.0.1 TCP_MISS/{status} {size} {method} {file} - HIER_NONE/- text/html"
    )


LOGS = {
    "syslog": lambda *line, **keys: "Nov 15 12:00:00 edge nginx[7]: " + common(*line, **keys),
    "cloudflare": cloudflare,
    "common": common,
    "combined": lambda *line, **keys: common(*line, **keys) + ' "-" "a \\"b\\" 404 1"',
    "vhost": lambda *line, **keys: "example.org:443 " + common(*line, **keys) + ' "-" "curl"',
    "squid": squid,
    "json": as_json,
    "caddy": caddy,
}


def mixed(line):
    lines = [line(NOON, "/a?b=c,d"), line(NOON + 1, "/a?b=c,d", 304, size=180)]
    lines += [line(NOON + 2, "/film", 206, size=9), line(NOON + 2, "/b", size=70)]
    lines += [line(NOON + 3, "/no", status) for status in (404, 302, 500)]
    lines += [line(NOON + 3, "/no", method=method) for method in ("POST", "HEAD", "CONNECT")]
    return "".join(f"{one}\n" for one in lines)


class Cache:
    """Agent a's log, with no catalogue."""

    def __init__(self, folder, **keys):
        self.workload = {"kind": "caching", "follow": True, "requests": str(folder / "{agent}.log")}
        (folder / "reach.csv").write_text("user,cache\n*,a\n")
        self.workload |= {"reach": str(folder / "reach.csv")} | keys
        config = AgentConfig.of(load(document("ring", "local", self.workload, None)), 0)
        self.terms, self.feed = config.sites.terms[0], config.capabilities[Feed]
        self.complaints = []

    def counts(self, now=0):
        while self.feed.poll(self.complaints.append) or self.feed.is_behind:
            pass
        for _ in range(stream.STALE_TICKS):
            self.terms.advance(now, now)
        return self.terms.gains({}, np.ones(1))


@pytest.mark.parametrize("line", LOGS.values(), ids=LOGS)
def test_only_what_a_cache_could_answer_counts_and_only_a_whole_reply_has_a_size(
    tmp_path, notebook, line
):
    (path := tmp_path / "a.log").write_text("torn line\n" + mixed(line))
    requests = read_requests(path, size_column="size")
    assert (requests.users, requests.files) == (("10.0.0.1",), ("/a?b=c,d", "/film", "/b"))
    assert (requests.times - NOON).tolist() == [0, 1, 2, 2]
    assert requests.sizes == {"/a?b=c,d": 512, "/b": 70}
    assert ["1 bad line" in notebook.notes[0], "6 requests" in notebook.notes[1]] == [True, True]

    path.write_text(mixed(line) + "torn line\n")
    cache = Cache(tmp_path, size_column="size", capacity=1000, queries="all")
    assert cache.counts() == pytest.approx({"/a?b=c,d": 2, "/film": 1, "/b": 1}, rel=0.02)
    assert cache.terms.sizes(cache.counts()) == requests.sizes
    assert "a.log, line 11" in str(cache.feed.first_complaint)


def test_a_log_that_begins_with_a_torn_line_is_still_a_log(tmp_path):
    (tmp_path / "a.log").write_text('1.1" 200 512\n' + mixed(common))
    assert {"/film", "/b"} <= set(Cache(tmp_path).counts())


def test_a_request_cannot_forge_its_status(tmp_path):
    lines = [common(NOON, '/x\\" 200 1 ', status=404), common(NOON, "/y")]
    (path := tmp_path / "a.log").write_text("\n".join(lines))
    assert read_requests(path).files == ("/y",)


def test_a_json_field_can_be_named(tmp_path):
    (path := tmp_path / "a.log").write_text('{"key": "x", "path": "y", "bytes": null}\n')
    assert read_requests(path, file_column="key", size_column="size").files == ("x",)
    with pytest.raises(InputError, match="line 1: it has no field 'kye', only key, path"):
        read_requests(path, file_column="kye")


@pytest.mark.parametrize(
    ("text", "keys", "is_offered"),
    [
        ("x\ny\nx\n", {}, False),
        ("u,x\nv,y\nu,x\n", {"file_column": 2, "user_column": 1}, True),
        ("1700000000 u x\n1700000001 v y\n1700000001 u x\n", NUMBERED, True),
        ("x;1;u\ny;1;u\nx;1;u\n", {"file_column": 1, "count_column": 2}, False),
        ("u;x\nu;y\nu;x\n", {"file_column": "2"}, False),
    ],
)
def test_a_table_with_no_header_loses_no_row_once_its_columns_are_numbered(
    tmp_path, text, keys, is_offered
):
    (path := tmp_path / "a.log").write_text(text)
    requests = read_requests(path, **keys)
    assert (requests.files, requests.file_of.tolist()) == (("x", "y"), [0, 1, 0])
    assert Cache(tmp_path, **keys).counts() == pytest.approx({"x": 2, "y": 1}, rel=0.02)
    for read in (lambda: read_requests(path), lambda: Cache(tmp_path)) if is_offered else ():
        with pytest.raises(InputError, match="no header") as caught:
            read()
        assert next(iter(remedies(caught.value).values())) == keys


def test_old_lines_count_as_old_whenever_they_are_read(tmp_path):
    path, now = tmp_path / "a.log", int(time.time())
    (tmp_path / "a.log.1").write_text(f"{common(now - 2000, '/rotated')}\n" * 4)
    path.write_text(f"{common(now - 1000, '/old')}\n" * 4 + f"{common(now, '/new')}\n")
    cache = Cache(tmp_path, half_life=1000)
    assert cache.counts() == pytest.approx({"/rotated": 1, "/old": 2, "/new": 1}, rel=0.02)
    with path.open("a") as file:
        file.write(f"{common(now - 3000, '/late')}\n{common(now + 10**7, '/wrong')}\n")
    counts = cache.counts()
    assert (counts["/late"], counts["/new"]) == pytest.approx((1 / 8, 1), rel=0.02)
    assert cache.counts(now=1000)["/new"] == pytest.approx(0.5, rel=0.02)


@pytest.mark.parametrize(("keys", "count"), [({"window": 600}, 0), ({"half_life": 3600}, 0.5)])
def test_a_log_that_has_lain_idle_is_old_for_other_protocols_too(tmp_path, keys, count):
    then = time.time() - 3600
    (path := tmp_path / "a.log").write_text(common(then, "/x") + "\n")
    os.utime(path, (then, then))
    (tmp_path / "files.csv").write_text("/x\n/y\n")
    workload = Cache(tmp_path).workload | {"catalogue": str(tmp_path / "files.csv")} | keys
    timeline = AgentConfig.of(load(document("ring", "trial", workload, None)), 0).timeline
    assert timeline.at_start().measure([0]) == pytest.approx(count, rel=0.02)
    with path.open("a") as file:
        file.write(common(time.time(), "/y") + "\n")
    timeline.caught_up()
    assert [timeline.at(0).measure([n]) for n in (0, 1)] == pytest.approx([count, 1], rel=0.02)


def test_counts_are_bounded_and_keep_the_favourite(tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "LEAST_COUNTED", 50)
    monkeypatch.setattr(stream, "LEAST_WEIGHED", 10**6)
    rows = (f"{'/top' if n % 10 == 0 else n},7\n" for n in range(5000))
    (tmp_path / "a.log").write_text("file,size\n" + "".join(rows))
    cache = Cache(tmp_path, size_column="size", half_life=1000)
    assert (len(cache.counts()) <= 100, cache.counts()["/top"]) == (True, 500)
    assert len(cache.terms.sizes(map(str, range(5000)))) <= 150


def test_live_input_has_the_value_of_the_agents_shares_and_no_baselines(tmp_path):
    for name, files in {"a": "xxxy", "b": "xxyz"}.items():
        (tmp_path / f"{name}.log").write_text("".join(f"{common(NOON, f'/{x}')}\n" for x in files))
    workload = Cache(tmp_path, capacity=1).workload
    (tmp_path / "reach.csv").write_text("user,cache\n*,a\n*,b\n")
    result = sim("overlap", "local", workload, None, run={"duration": 3}).result
    assert sorted(name[2:] for name in result["selection"]) == ["/x", "/y"]
    assert result["value"] == pytest.approx(7 / 8, rel=0.01)
    assert (result["baselines"], result["bound"], result["held_value"]) == ({}, None, None)

    cut = [{"kind": "partition", "agents": ["a"], "at": 0}]
    parted = sim("overlap", "local", workload, None, run={"duration": 3}, fault=cut).result
    assert (parted["selection"], parted["value"]) == (["a//x", "b//x"], None)


def test_with_no_reach_each_agent_is_a_cache_and_other_protocols_need_the_lists(tmp_path):
    (tmp_path / "1.log").write_text(common(NOON, "/x") + "\n")
    workload = {"kind": "caching", "follow": True, "requests": str(tmp_path / "{agent}.log")}
    assert sim("ring:2", "local", workload, None, run={"duration": 1}).result["selection"] == [
        "1//x"
    ]
    with pytest.raises(InputError, match=r"needs catalogue and reach.*use local"):
        load(document("ring:2", "trial", workload, None))


def test_with_no_half_life_a_log_fades_by_its_requests(tmp_path):
    (tmp_path / "a.log").write_text("file,count\nold,8\nother,300\n")
    assert Cache(tmp_path, capacity=1).counts()["old"] == pytest.approx(4)
    assert Cache(tmp_path, capacity=75).counts()["old"] == pytest.approx(8 * 2 ** (-300 / 1200))


def test_a_very_long_name_is_not_counted(tmp_path):
    (tmp_path / "a.log").write_text(f"file\n{'x' * 1000}\n{'y' * 1001}\n")
    assert list(Cache(tmp_path).counts()) == ["x" * 1000]


def test_the_user_called_star_stands_for_all_that_are_not_listed(tmp_path):
    (tmp_path / "all.log").write_text(common(NOON, "/x"))
    (tmp_path / "reach.csv").write_text("user,cache\nu,a\n*,b\n")
    files = {"requests": str(tmp_path / "all.log"), "reach": str(tmp_path / "reach.csv")}
    result = sim("ring", "local", {"kind": "caching"} | files, None, run={"duration": 1}).result
    assert (result["selection"], result["value"]) == (["b//x"], 1)


@pytest.mark.parametrize("keys", [{}, {"window": 5, "speedup": 10}, {"window": 5, "follow": True}])
def test_a_users_requests_reach_its_cache_from_another_agents_file(tmp_path, keys):
    (tmp_path / "a.csv").write_text("time,user,file\n0,v,x\n20,v,y\n20,v,y\n")
    (tmp_path / "b.csv").write_text("time,user,file\n19,v,z\n")
    (tmp_path / "files.csv").write_text("x\ny\nz\n")
    (tmp_path / "reach.csv").write_text("user,cache\nu,a\nv,b\n")
    paths = {"requests": "{agent}.csv", "catalogue": "files.csv", "reach": "reach.csv"}
    workload = {"kind": "caching", "capacity": 1} | {k: str(tmp_path / v) for k, v in paths.items()}
    result = sim("overlap", "local", workload | keys, None, run={"duration": 3}).result
    assert result["selection"] == ["b/y"]
    assert result["value"] == pytest.approx(2 / 3 if keys else 2 / 4)
    assert result["bound"] is None if keys else result["bound"] >= 2 / 4


@pytest.mark.parametrize(("rivals", "held"), [(13, "a/old"), (15, "a/new")])
def test_a_held_file_gives_way_only_to_one_that_is_wanted_clearly_more(
    tmp_path, monkeypatch, rivals, held
):
    (path := tmp_path / "a.log").write_text("file,count\nold,10\n")
    advance, pending = LoggedArrivals._advance, [f"new,{rivals}\n"]

    def with_more(feed, t, now):
        if t > 1 and pending:
            path.write_text(path.read_text() + pending.pop())
            feed.caught_up()
        advance(feed, t, now)

    monkeypatch.setattr(LoggedArrivals, "_advance", with_more)
    workload = Cache(tmp_path, capacity=1, half_life=1e6).workload
    assert sim("ring", "local", workload, None, run={"duration": 4}).result["selection"] == [held]


def lines(stamps, file):
    return "".join(f"{common(stamp, file)}\n" for stamp in stamps)


@pytest.mark.parametrize("is_restarted", [False, True])
@pytest.mark.parametrize("wrong_lines", [1, 50], ids=["one wrong stamp", "a clock that steps back"])
def test_times_from_the_future_do_not_freeze_a_cache(tmp_path, is_restarted, wrong_lines):
    path, now = tmp_path / "a.log", int(time.time())
    path.write_text(lines([now] * 100, "/old"))
    cache = Cache(tmp_path, half_life=100)
    with path.open("a") as file:
        file.write(lines([now + 3600] * wrong_lines, "/odd") + lines([now] * 5000, "/new"))
    counts = (Cache(tmp_path, half_life=100) if is_restarted else cache).counts()
    assert counts["/new"] == pytest.approx(5000, rel=0.05)
    if wrong_lines == 1:
        assert counts["/old"] == pytest.approx(100, rel=0.05)


def test_a_wrong_stamp_that_comes_alone_ages_nothing(tmp_path):
    path, now = tmp_path / "a.log", int(time.time())
    path.write_text(lines([now] * 100, "/old"))
    cache = Cache(tmp_path, half_life=100)
    with path.open("a") as file:
        file.write(lines([now + 3600], "/odd"))
    for one in (cache, Cache(tmp_path, half_life=100)):
        assert one.counts() == pytest.approx({"/old": 100, "/odd": 1}, rel=0.05)


IIS = "date time s-ip cs-method cs-uri-stem cs-uri-query c-ip cs(User-Agent) sc-status sc-bytes"
W3C = f"""#Software: a server
#Fields: {IIS}
2023-11-15 12:00:00 10.0.0.9 GET /a v=2 10.0.0.1 A+B 200 70
2023-11-15 12:00:01 10.0.0.9 POST /no - 10.0.0.1 - 200 70
#Version: 1.0
#Fields: date time c-ip sc-status cs-uri-stem cs(User-Agent) cs-method sc-bytes
2023-11-15\t12:00:02\t10.0.0.2\t200\t/b\tA B\tGET\t-
2023-11-15\t12:00:03\t10.0.0.2\t404\t/no\tA B\tGET\t-
"""


def test_a_w3c_log_names_its_fields_and_may_change_them(tmp_path):
    (path := tmp_path / "a.log").write_text(W3C)
    requests = read_requests(path, size_column="size")
    assert (requests.users, requests.files) == (("10.0.0.1", "10.0.0.2"), ("/a?v=2", "/b"))
    assert ((requests.times - NOON).tolist(), requests.sizes) == ([0, 2], {"/a?v=2": 70})
    assert set(Cache(tmp_path, queries="all").counts()) == {"/a?v=2", "/b"}


def test_a_servers_own_messages_are_no_requests(tmp_path, notebook):
    start = json.dumps({"level": "info", "ts": 1, "msg": "using config", "file": "/etc/conf"})
    (path := tmp_path / "a.log").write_text(f"{start}\n" * 15 + caddy(NOON, "/x") + "\n")
    assert (read_requests(path).files, notebook.notes) == (("/x",), [])
    assert set(Cache(tmp_path).counts()) == {"/x"}


@pytest.mark.parametrize("prefix", ["{}:443 ", "{} "])
def test_the_same_path_on_two_hosts_is_two_files(tmp_path, prefix):
    asked = [("a.test", "/"), ("A.test", "/"), ("b.test", "/"), ("b.test", "/reset?token=1")]
    lines = (f"{prefix.format(host)}{common(NOON, file)}\n" for host, file in asked)
    (path := tmp_path / "a.log").write_text("".join(lines))
    assert read_requests(path).files == ("a.test/", "b.test/", "b.test/reset?token=1")
    assert Cache(tmp_path).counts() == pytest.approx({"a.test/": 2, "b.test/": 1}, rel=0.02)


def test_where_keeps_one_host_and_its_files_have_their_paths_for_names(tmp_path):
    (path := tmp_path / "a.log").write_text(
        f"a.test:80 {common(0, '/x')}\nb.test:80 {common(0, '/y')}"
    )
    assert read_requests(path, where={"host": "a.test"}).files == ("/x",)


def test_a_log_in_an_unknown_format_is_called_that_finished_or_growing(tmp_path):
    line = 'Mar 14 09:00:00 edge proxy[4]: 10.0.0.1:5 [14/Mar/2024] www 200 9 "GET /x HTTP/1.1"\n'
    (path := tmp_path / "a.log").write_text(line * 3)
    for read in (lambda: read_requests(path), lambda: Cache(tmp_path)):
        with pytest.raises(InputError, match="a log in a format that is not known"):
            read()


def test_what_a_run_says_of_a_bad_line_quotes_none_of_it(tmp_path, notebook):
    odd = json.dumps({"url": "/b", "time": "10.0.0.7"})
    (path := tmp_path / "a.log").write_text(f"{as_json(NOON, '/a')}\n" * 2 + f"{odd}\n")
    read_requests(path)
    for said in (*notebook.notes, Cache(tmp_path).feed.first_complaint.brief):
        assert ("line 3" in said, "10.0.0.7" in said) == (True, False)


def test_the_line_that_settles_day_and_month_has_its_own_time(tmp_path):
    lines = (json.dumps({"url": "/a", "time": f"{day}/11/2023 12:00"}) for day in (12, 15, 15))
    (path := tmp_path / "a.log").write_text("\n".join(lines))
    assert read_requests(path).times.tolist() == [NOON, NOON]


def test_headers_tell_the_size_of_a_reply_that_was_partial_or_cut_short(tmp_path):
    lines = [
        {"url": "/part", "status": 206, "sent_http_content_range": "bytes 0-9/5000"},
        {"url": "/cut", "status": 200, "sent_http_content_range": ""},
        {"url": "/unknown", "status": 206, "sent_http_content_range": "bytes 0-9/*"},
    ]
    common = {"body_bytes_sent": 10, "upstream_http_content_length": "700"}
    (path := tmp_path / "a.log").write_text("".join(json.dumps(common | x) + "\n" for x in lines))
    assert read_requests(path, size_column="size").sizes == {"/part": 5000, "/cut": 700}

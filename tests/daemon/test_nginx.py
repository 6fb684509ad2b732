"""examples/nginx: real servers, real agents, and files on disk."""

import contextlib
import gzip
import http.client
import http.server
import re
import runpy
import signal
import threading
import time
from collections import Counter
from functools import partial

import pytest

from examples.nginx import demo
from tests.processes import TOOLS, reserve_port, wait_for

pytestmark = [pytest.mark.long, pytest.mark.processes]

NGINX = TOOLS / "nginx/usr/sbin/nginx"
needs_nginx = pytest.mark.skipif(not NGINX.exists(), reason="run tests/tools.sh .venv nginx")
SECRET, LASTING = b"for one pair of eyes", "max-age=600"


class Site(http.server.BaseHTTPRequestHandler):
    """Each file is a body, a type and a Cache-Control. Only fetch.py asks with no User-Agent."""

    files, refused, gates, fetches = {}, set(), {}, Counter()

    def do_GET(self):
        is_agent, headers = "User-Agent" not in self.headers, {"Vary": "Accept-Encoding"}
        self.fetches[self.path] += is_agent and self.command == "GET"
        body, headers["Content-Type"], headers["Cache-Control"] = self.files.get(
            self.path, (b"no such file", "text/html", "no-cache")
        )
        status = 200 if self.path in self.files else 404
        headers = {name: text for name, text in headers.items() if text}
        headers |= {"Set-Cookie": "id=1"} if self.path == "/cookie" else {}
        if is_agent and self.path in self.refused:
            status, body = 429, b"later"
        elif "Authorization" in self.headers:
            body = SECRET
        elif self.command == "POST":
            status, body = 201, self.rfile.read(int(self.headers["Content-Length"]))
        elif part := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", "")):
            headers["Content-Range"] = f"bytes {part[1]}-{part[2]}/{len(body)}"
            status, body = 206, body[int(part[1]) : int(part[2]) + 1]
        elif "gzip" in self.headers.get("Accept-Encoding", ""):
            headers["Content-Encoding"], body = "gzip", gzip.compress(body, 1)
        self.send_response(status)
        for name, text in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, str(text))
        self.end_headers()
        if self.command != "HEAD":
            if is_agent and self.path in self.gates:
                self.gates[self.path].wait(200)
            with contextlib.suppress(ConnectionError):
                self.wfile.write(body)

    do_HEAD = do_POST = do_GET  # noqa: N815

    def log_message(self, *_):
        pass


def ask(port, path, method="GET", most=None, body=None, **headers):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, 30)) as connection:
        named = {name.replace("_", "-"): text for name, text in headers.items()}
        connection.request(method, path, body, {"User-Agent": "test"} | named)
        reply = connection.getresponse()
        content = reply.read(most)
        is_packed = reply.getheader("Content-Encoding") and not most
        content = gzip.decompress(content) if is_packed else content
        return (reply.status, reply.getheader("Content-Type"), content), reply.headers


class Caches:
    def __init__(self, folder, stack):
        fresh = {"files": {}, "refused": set(), "gates": {}, "fetches": Counter()}
        self.site, self.folder = type("Fresh", (Site,), fresh), folder
        changes = ["workload.half_life=60", "run.on_change_timeout=5"]
        port = partial(reserve_port, stack)
        self.rack = demo.Rack(stack, folder, str(NGINX), port, self.site, changes)
        stack.callback(lambda: [gate.set() for gate in self.site.gates.values()])

    def holders(self, path):
        return [held[0] for held in self.rack.held() if held[1:] == path]

    def until_held(self, *paths, **keys):
        def are_held():
            for path in paths:
                ask(self.rack.ports["a"], path, **keys)
            return all(map(self.holders, paths))

        wait_for(are_held, f"{paths} to be held")

    def is_as_at_the_origin(self, path, **keys):
        right, _ = ask(self.rack.origin_port, path, **keys)
        return all(ask(port, path, **keys)[0] == right for port in self.rack.ports.values())

    def stored(self, name="*"):
        contents = []
        for file in self.folder.glob(f"caches/{name}/store/*"):
            with contextlib.suppress(FileNotFoundError):
                contents.append(file.read_bytes())
        return contents

    def logged(self, words):
        return any(words in (self.folder / f"run/agent-{name}.txt").read_text() for name in "abc")


@pytest.fixture
def caches(tmp_path, stack):
    return Caches(tmp_path, stack)


@needs_nginx
def test_shifted_requests_change_what_is_stored_and_the_hit_ratio_recovers(tmp_path, stack):
    rack = demo.Rack(stack, tmp_path, str(NGINX), partial(reserve_port, stack))
    # One cache alone could hold the ten favourites, which have 59% of the requests.
    wait_for(lambda: rack.hit_ratio("news") > 0.7 and len({f[2:] for f in rack.held()}) > 24)
    assert rack.hit_ratio("sport", 10) == 0

    def have_moved():
        ratio, files = rack.hit_ratio("sport"), rack.held()
        for name in "abc":
            sizes = []
            for file in tmp_path.glob(f"caches/{name}/store/*"):
                with contextlib.suppress(FileNotFoundError):
                    sizes.append(file.stat().st_size)
            assert sum(sizes) <= 5 * 2**20
        return ratio > 0.7 and sum("/sport/" in file for file in files) > 24

    wait_for(have_moved, "hits on the new files")
    assert sum("/news/" in file for file in rack.held()) < 10


@needs_nginx
def test_clients_get_what_the_origin_would_give_and_nothing_private_is_stored(caches):
    files = caches.site.files
    files |= dict.fromkeys(("/new", "/gone", "/turns"), (b"first", "text/html", "max-age=1"))
    files["/site.css"] = b"p {}", "text/css", LASTING
    files["/site.css?v=2"] = b"h1 {}", "text/css", LASTING
    files["/mine"] = SECRET, "text/html", "private, max-age=600"
    files |= {"/cookie": (SECRET, "a/b", LASTING), "/unsaid": (SECRET, "a/b", None)}
    for path in ("/cookie", "/unsaid"):
        assert caches.is_as_at_the_origin(path)
    wait_for(lambda: caches.site.fetches["/cookie"] > 1 and caches.site.fetches["/unsaid"] > 1)
    caches.until_held("/site.css", "/new", "/gone", "/turns")
    wait_for(lambda: caches.is_as_at_the_origin("/mine") and caches.logged("failed on"))

    for keys in ({}, {"Accept_Encoding": "gzip"}, {"method": "HEAD"}, {"Range": "bytes=1-2"}):
        assert caches.is_as_at_the_origin("/site.css", **keys)
        assert caches.is_as_at_the_origin("/site.css?v=2", **keys)
    assert caches.is_as_at_the_origin("/site.css", method="POST", body=b"x" * 2_000_000)
    assert caches.is_as_at_the_origin("/site.css", Authorization="Basic YTpi")

    def are_hits_at_a_holder():
        replies = [
            ask(p, "/site.css", Accept_Encoding="gzip")[1] for p in caches.rack.ports.values()
        ]
        holders = caches.holders("/site.css")
        return all(reply["X-Cache"] == "HIT" and reply["X-Holder"] in holders for reply in replies)

    wait_for(are_hits_at_a_holder, "every cache to ask one that has the file")

    files |= {"/new": (b"second", "text/html", "max-age=1"), "/turns": (SECRET, "a/b", "no-store")}
    del files["/gone"]
    wait_for(lambda: all(map(caches.is_as_at_the_origin, ("/new", "/gone", "/turns"))))
    assert not caches.holders("/mine")
    assert not any(SECRET in content or b"gzip" in content for content in caches.stored())

    holders = caches.holders("/site.css")
    caches.rack.servers[holders[0]].terminate()
    caches.rack.servers[holders[0]].wait()
    for name in sorted({*"abc"} - {holders[0]}):
        assert ask(caches.rack.ports[name], "/site.css")[0] == (200, "text/css", b"p {}")


@needs_nginx
def test_sizes_are_true_and_no_fetch_holds_up_another_or_counts_if_it_fails(caches):
    site, port = caches.site, caches.rack.ports["a"]
    site.files |= {f"/{n}": (b"small", "a/b", LASTING) for n in range(10)}
    site.files |= {path: (bytes(1_000_000), "a/b", LASTING) for path in ("/film", "/slow", "/busy")}
    site.files |= {"/huge": (bytes(60_000_000), "a/b", LASTING)}
    site.files |= {"/packed": (bytes(20_000_000), "a/b", LASTING)}
    site.gates["/slow"], site.refused = threading.Event(), {"/busy"}
    for _ in range(3):
        ask(port, "/huge", most=1000)
        ask(port, "/packed", Accept_Encoding="gzip")
        ask(port, "/busy")
        ask(port, "/slow")
    wait_for(lambda: site.fetches["/slow"], "the slow fetch to begin")
    began = time.monotonic()
    caches.until_held(*(f"/{n}" for n in range(10)))
    caches.until_held("/film", Range="bytes=0-99")

    # One cache after another tries the file that is refused, and none claims it.
    wait_for(lambda: site.fetches["/busy"] >= 3 and caches.logged("//busy, so that is not held"))
    assert not caches.holders("/busy")
    site.refused.clear()
    caches.until_held("/busy")

    assert not caches.holders("/slow")
    assert time.monotonic() > began + 5  # That is longer than a call may take.
    site.gates["/slow"].set()
    wait_for(lambda: caches.holders("/slow"), "the slow fetch to end")
    assert site.fetches["/slow"] <= 3
    assert (site.fetches["/huge"], site.fetches["/packed"]) == (0, 0)
    assert all(sum(map(len, caches.stored(name))) < 5 * 2**20 for name in "abc")


def test_only_plain_names_are_made_files_and_nginx_has_the_same_rule():
    script = runpy.run_path(str(demo.HERE / "fetch.py"))
    odd = "/../b", "/x/../../b", "//b", "b", "", "/a#", "/\0", "/" + "n" * 300, "/a\n", "/é", "/./a"
    assert not any(script["is_plain"](f"a/{url}") for url in odd)
    assert all(script["is_plain"](f"a/{url}") for url in ("/", "/a/", "/a%20b.c?v=1&w=/x"))
    assert script["PLAIN"].pattern.removeprefix("(?=/)") in (demo.HERE / "nginx.conf").read_text()


def test_a_daemon_goes_on_with_its_files_after_a_rotation_and_a_restart(testbed):
    folder, line = testbed.folder, '{{"url": "{}", "size": 4}}\n'.format
    (folder / "a.log").write_text(line("/x") * 3 + line("/y") * 2 + line("/z"))
    workload = {"kind": "caching", "follow": True, "requests": "{agent}.log", "capacity": 8}
    testbed.write("a", protocol="local", workload=workload | {"size_column": "size"}, k=None)
    first = testbed.serve("a", "--state", folder)
    first.expect("hold", elements=["a//x", "a//y"], sizes=[4, 4])
    first.process.send_signal(signal.SIGTERM)
    status, result = first.finish()
    assert (status, result["selection"], result["value"]) == (
        0,
        ["a//x", "a//y"],
        pytest.approx(5 / 6, 0.01),
    )

    (folder / "a.log").unlink()
    second = testbed.serve("a", "--state", folder)
    assert second.expect("hold")["elements"] == ["a//x", "a//y"]
    (folder / "a.log").write_text(line("/new") * 2 + line("/y"))
    second.expect("hold", elements=["a//new", "a//y"])

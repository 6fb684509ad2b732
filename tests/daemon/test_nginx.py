"""examples/nginx: real servers, real agents, and files on disk."""

import http.server
import json
import signal
import subprocess
import sys
import threading
from functools import partial

import pytest

from examples.nginx import demo
from tests.processes import TOOLS, reserve_port, wait_for

pytestmark = [pytest.mark.long, pytest.mark.processes]

NGINX = TOOLS / "nginx/usr/sbin/nginx"


@pytest.mark.skipif(not NGINX.exists(), reason="run tests/tools.sh .venv nginx")
def test_shifted_requests_change_the_files_on_disk_and_the_hit_ratio_recovers(tmp_path, stack):
    rack = demo.Rack(stack, tmp_path, str(NGINX), partial(reserve_port, stack))
    wait_for(lambda: rack.hit_ratio("news") > 0.7, "hits")
    # One cache alone could hold the ten favourites, which have 59% of the requests.
    wait_for(lambda: rack.hit_ratio("news") > 0.7 and len({f[2:] for f in rack.on_disk()}) > 24)
    assert rack.hit_ratio("sport", 10) == 0

    def have_moved():
        ratio, files = rack.hit_ratio("sport"), rack.on_disk()
        return ratio > 0.7 and sum("/sport/" in file for file in files) > 24

    wait_for(have_moved, "hits on the new files")
    assert sum("/news/" in file for file in rack.on_disk()) < 10


def test_names_stay_within_the_folder(tmp_path, stack):
    origin = stack.enter_context(http.server.HTTPServer(("127.0.0.1", 0), demo.Origin))
    threading.Thread(target=origin.serve_forever, args=[0.01], daemon=True).start()
    stack.callback(origin.shutdown)
    (tmp_path / "outside").mkdir()
    (tmp_path / "outside/kept").touch()
    (tmp_path / "caches/a").mkdir(parents=True)
    (tmp_path / "caches/a/link").symlink_to(tmp_path / "outside")

    def tell(*names):
        command = [demo.HERE / "fetch.py", f"http://127.0.0.1:{origin.server_port}", "caches"]
        told = json.dumps({"agent": "a", "elements": [f"a/{name}" for name in names]})
        subprocess.run([sys.executable, *command], input=told, text=True, cwd=tmp_path, check=True)
        return sorted(str(p.relative_to(tmp_path)) for p in tmp_path.rglob("*") if p.is_file())

    odd = [
        "/../b",
        "/%2e%2e/%2E%2E/b",
        "/x/..%2f..%2fb",
        "//b",
        "b",
        "/%00",
        "/" + "n" * 300,
        "/q?",
    ]
    assert tell("/link/new", "/a%20b/$(c);", "/a%20b", *odd) == [
        "caches/a/a b",
        "caches/a/link/new",
        "outside/kept",
    ]
    assert tell("/a%20b/$(c);") == ["caches/a/a b/$(c);", "outside/kept"]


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

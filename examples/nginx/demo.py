#!/usr/bin/env python3
"""Three nginx caches on loopback, each with an agent, under requests whose favourites shift.

    python examples/nginx/demo.py [NGINX]

Every second it prints the share of the requests that nginx served from a cache's disk.
"""

import contextlib
import http.client
import http.server
import json
import os
import random
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path

HERE = Path(__file__).resolve().parent
NAMES = "abc"
FILES, FILE_BYTES = 300, 400_000
WEIGHTS = [1 / rank**1.2 for rank in range(1, FILES + 1)]


class Origin(http.server.BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        self.send_response(200)
        self.send_header("Content-Length", str(FILE_BYTES))
        self.send_header("Cache-Control", "max-age=600")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(self.path.encode().ljust(FILE_BYTES))

    def do_HEAD(self) -> None:
        self.do_GET()

    def log_message(self, *_: object) -> None: ...


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as holder:
        return int(holder.getsockname()[1])


class Rack:
    """All that runs, in one folder. The stack stops it."""

    def __init__(
        self,
        stack: contextlib.ExitStack,
        folder: Path,
        nginx: str,
        port: Callable[[], int],
        site: type[http.server.BaseHTTPRequestHandler] = Origin,
        changes: Sequence[str] = (),
    ) -> None:
        """`changes` are further settings of the agents, as for --set."""
        self.folder, self._stack, self._rng = folder, stack, random.Random(1)
        for name in ("launch.toml", "reach.csv", "fetch.py"):
            shutil.copy(HERE / name, folder)
        for name in ("logs", "run"):
            (folder / name).mkdir()
        origin = stack.enter_context(http.server.ThreadingHTTPServer(("127.0.0.1", 0), site))
        threading.Thread(target=origin.serve_forever, daemon=True).start()
        stack.callback(origin.shutdown)

        self.origin_port = origin.server_port
        self.ports, peers, agent_ports = ({name: port() for name in NAMES} for _ in range(3))
        self.servers = {}
        for name in NAMES:
            second, third = (other for other in NAMES if other != name)
            ports = {"USER": self.ports[name], "PEER": peers[name], "AGENT": agent_ports[name]}
            ports |= {"SECOND": peers[second], "THIRD": peers[third], "NOTHING": port()}
            words = {f"{word}_PORT": str(number) for word, number in ports.items()}
            words |= {"ORIGIN_PORT": str(self.origin_port), "ORIGIN_HOST": "localhost"}
            words |= {"NAME": name, "SECOND": second, "THIRD": third}
            self.servers[name] = self._start_nginx(nginx, name, words)

        agents = (
            f'[agents.{name}]\naddress = "127.0.0.1:{port()}"\n'
            f"neighbours = {json.dumps(list(NAMES[n + 1 :]))}\n"
            for n, name in enumerate(NAMES)
        )
        (folder / "net.toml").write_text("".join(agents))
        for name in NAMES:
            command = [sys.executable, "fetch.py", str(agent_ports[name]), "caches"]
            settings = ["topology=net.toml", f"run.on_change={json.dumps(command)}", *changes]
            serve = ["serve", "launch.toml", "--id", name, "--state", "run"]
            serve += [f"--set={setting}" for setting in settings]
            self._start([sys.executable, "-m", "agentd", *serve], f"agent-{name}")

    def hit_ratio(self, catalogue: str, requests: int = 200) -> float:
        """Ask random caches for files of one catalogue, the first far more than the last."""
        ranks = self._rng.choices(range(FILES), WEIGHTS, k=requests)
        return sum(self.get(f"/{catalogue}/{rank}.bin") for rank in ranks) / requests

    def get(self, path: str) -> bool:
        """Say whether it was a hit."""
        port = self.ports[self._rng.choice(NAMES)]
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, 30)) as connection:
            connection.request("GET", path)
            reply = connection.getresponse()
            if reply.read().rstrip() != path.encode():
                raise ValueError(f"{path} came with the status {reply.status}, and other content")
            return reply.getheader("X-Cache") == "HIT"

    def held(self) -> list[str]:
        """List the files that have arrived, each after the name of its cache."""
        found = []
        for name in NAMES:
            for parent, _, files in os.walk(
                own := self.folder / "caches" / name / "holders" / name
            ):
                found += [f"{name}/{Path(parent, file[:-1]).relative_to(own)}" for file in files]
        return sorted(found)

    def _start_nginx(
        self, nginx: str, name: str, words: dict[str, str]
    ) -> "subprocess.Popen[bytes]":
        text = (HERE / "nginx.conf").read_text()
        for word, filling in words.items():
            text = text.replace(word, filling)
        (self.folder / f"{name}.conf").write_text(text)
        (self.folder / "caches" / name).mkdir(parents=True)
        # Otherwise root's nginx would work as nobody, who may not enter a temporary folder.
        options = ["-e", "stderr", *(["-g", "user root;"] if os.geteuid() == 0 else [])]
        process = self._start([nginx, "-p", str(self.folder), "-c", f"{name}.conf", *options], name)
        while process.poll() is None:
            with (
                contextlib.suppress(OSError),
                socket.create_connection(("127.0.0.1", self.ports[name])),
            ):
                return process
            time.sleep(0.02)
        raise SystemExit((self.folder / "run" / f"{name}.txt").read_text())

    def _start(self, command: list[str], name: str) -> "subprocess.Popen[bytes]":
        with (self.folder / "run" / f"{name}.txt").open("w") as log:
            process = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)
        self._stack.enter_context(process)
        self._stack.callback(process.terminate)
        return process


def main() -> None:
    search = f"{os.environ.get('PATH', '')}:/usr/sbin"
    if not (nginx := shutil.which(sys.argv[1] if sys.argv[1:] else "nginx", path=search)):
        raise SystemExit("There is no nginx. Install it, or give its path.")
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        rack = Rack(stack, folder, str(Path(nginx).absolute()), free_port)
        for catalogue in ["news"] * 10 + ["sport"] * 12:
            next_second, hits = time.monotonic() + 1, rack.hit_ratio(catalogue)
            files = rack.held()
            held = sum(f"/{catalogue}/" in file for file in files)
            print(f"{catalogue:5}  {hits:4.0%} hits  {held:2} of {len(files):2} files held")
            time.sleep(max(next_second - time.monotonic(), 0))


if __name__ == "__main__":
    main()

"""The host's end of one ssh connection.

A request is a line of JSON, followed by the content of its files. A reply is a line of JSON.
"""

import json
import os
import shutil
import sys
import tempfile
import time
import traceback
from pathlib import Path
from typing import Any

from .operations import OPERATIONS
from .shell import HostError, last_words

BLOCK_BYTES = 1024 * 1024
REQUEST_FILE = Path("request.json")


def serve() -> None:
    """Until the operator leaves."""
    _reply({"result": "ready"})
    while line := sys.stdin.buffer.readline():
        request = json.loads(line)
        if "received_at" in request["arguments"]:  # sudo may take a while, and must not count.
            request["arguments"]["received_at"] = time.monotonic()
        for name, size in request["files"].items():
            _receive(Path(name), size)
        REQUEST_FILE.write_text(json.dumps(request))
        reply = _in_a_fork()
        for top in {Path(Path(name).parts[0]) for name in request["files"]}:
            shutil.rmtree(top) if top.is_dir() else top.unlink()
        _reply(reply)


def answer() -> None:
    request = json.loads(REQUEST_FILE.read_text())
    try:
        _reply({"result": OPERATIONS[request["operation"]](**request["arguments"])})
    except (HostError, OSError) as error:
        _reply({"error": str(error)})


def _in_a_fork() -> Any:
    """An operation may turn into root's, and this process must stay the user's."""
    with tempfile.TemporaryFile() as output:
        if not (pid := os.fork()):
            try:
                os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
                for descriptor in (1, 2):
                    os.dup2(output.fileno(), descriptor)
                answer()
            except Exception:
                traceback.print_exc()
            finally:
                os._exit(0)
        os.waitpid(pid, 0)
        output.seek(0)
        said = output.read().decode(errors="replace")
    try:
        return json.loads(said.rstrip().rpartition("\n")[2])
    except ValueError:
        return {"error": last_words(said, lines=1) or "the request ended without a word"}


def _receive(path: Path, size: int) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch(mode=0o600)
    with path.open("wb") as file:
        while size:
            if not (block := sys.stdin.buffer.read(min(size, BLOCK_BYTES))):
                sys.exit("the operator left in the middle of a request")
            size -= file.write(block)


def _reply(reply: object) -> None:
    # On a line of its own, whatever a login script has printed.
    print("\n" + json.dumps(reply, default=str), flush=True)

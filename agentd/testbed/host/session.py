"""The host's end of one ssh connection.

A request is a line of JSON, followed by the content of its files. A reply is a line of JSON.
"""

import contextlib
import fcntl
import json
import os
import shutil
import sys
import tempfile
import time
import traceback
from pathlib import Path
from typing import Any

from . import shell
from .operations import OPERATIONS
from .reservation import Reservation, TakenError
from .schedule import Json
from .shell import HostError, PasswordError, last_lines

BLOCK_BYTES = 1024 * 1024
REQUEST_FILE = Path("request.json")
LOCK_FILE = "session.lock"


def serve() -> None:
    """Answer requests until the operator leaves."""
    reservation = Reservation()
    _remove_dead_sessions()
    _reply({"result": "ready"})
    while line := sys.stdin.buffer.readline():
        request = json.loads(line)
        # The password stays in memory, and goes from there to sudo's standard input.
        shell.password = request.pop("password")
        if "received_at" in request["arguments"]:  # sudo may take a while, and must not count.
            request["arguments"]["received_at"] = time.monotonic()
        try:
            reply = _handle(request, reservation)
        except TakenError as error:
            reply = {"taken": error.holder}
        except (HostError, OSError) as error:
            reply = {"error": str(error)}
        for top in filter(Path.exists, {Path(Path(name).parts[0]) for name in request["files"]}):
            shutil.rmtree(top) if top.is_dir() else top.unlink()
        _reply(reply)


def answer() -> None:
    request = json.loads(REQUEST_FILE.read_text())
    try:
        _reply({"result": OPERATIONS[request["operation"]](**request["arguments"])})
    except PasswordError as error:
        _reply({"password": str(error)})
    except (HostError, OSError) as error:
        _reply({"error": str(error)})


def _handle(request: Json, reservation: Reservation) -> Any:
    failures = [_receive(Path(name), size, reservation) for name, size in request["files"].items()]
    if failure := next(filter(None, failures), None):
        megabytes, folder = sum(request["files"].values()) / 1e6, Path.cwd().parent
        problem = f"{folder} cannot take {megabytes:.1f} MB of files ({failure.strerror})"
        raise HostError(f"{problem}. Free some space, or set TMPDIR there to another disk")
    reservation.require(request["claim"], request["operation"] == "take")
    if request["operation"] in ("renew", "take"):
        return {"result": None}
    REQUEST_FILE.write_text(json.dumps(request))
    reservation.is_busy = True
    try:
        return _in_a_fork(reservation)
    finally:
        reservation.renew()
        reservation.is_busy = False


def _in_a_fork(reservation: Reservation) -> Any:
    """An operation may turn into root's, and this process must stay the user's."""
    with tempfile.TemporaryFile() as output:
        if not (pid := os.fork()):
            try:
                reservation.forget()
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
        printed = output.read().decode(errors="replace")
    try:
        return json.loads(printed.rstrip().rpartition("\n")[2])
    except ValueError:
        return {"error": last_lines(printed, lines=1) or "the request ended without a word"}


def _receive(path: Path, size: int, reservation: Reservation) -> OSError | None:
    """The whole file is read even if it cannot be written, since the next request follows it."""
    failure = None
    while True:
        block = sys.stdin.buffer.read(min(size, BLOCK_BYTES))
        if size and not block:
            sys.exit("the operator left in the middle of a request")
        reservation.renew()
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(mode=0o600)
            with path.open("ab") as file:
                file.write(block)
        except OSError as error:
            failure = error
        if not (size := size - len(block)):
            return failure


def _remove_dead_sessions() -> None:
    """A session that was killed has left its folder, and holds no lock on it any more."""
    for path in Path.cwd().parent.glob(f"agentd-ssh.*/{LOCK_FILE}"):
        with contextlib.suppress(OSError), path.open("r+") as file:
            if os.fstat(file.fileno()).st_uid == os.geteuid():
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                shutil.rmtree(path.parent)
    # The file gets its name only once it is locked. A fork does not inherit this kind of lock.
    fcntl.lockf(os.open(f"{LOCK_FILE}.new", os.O_WRONLY | os.O_CREAT, 0o600), fcntl.LOCK_EX)
    Path(f"{LOCK_FILE}.new").rename(LOCK_FILE)


def _reply(reply: object) -> None:
    # The reply gets a line of its own, whatever a login script has printed.
    print("\n" + json.dumps(reply, default=str), flush=True)

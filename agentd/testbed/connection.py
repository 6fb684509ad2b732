"""One ssh connection to a host, on which `host.session` answers request after request."""

import contextlib
import io
import itertools
import json
import math
import random
import shlex
import subprocess
import tarfile
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from agentd.errors import HaltError
from agentd.testbed.host.shell import HostError, PasswordError, last_lines

# sshd, as on a jump host, begins to drop connections when ten have yet to log in.
MAX_CONCURRENT_LOGINS = 6
# After this time a connection is past any jump host, or its host is dead.
LOGIN_SECONDS = 3.0
ATTEMPTS = 5
# A host whose login has just failed is not tried again for each step of one command.
UNREACHED_SECONDS = 2.0

Files = Mapping[str, bytes | Path]

# Many hosts cannot share one terminal for their prompts, and a dead one must not hang the rest.
_OPTIONS = ["-T", "-oBatchMode=yes", "-oConnectTimeout=15", "-oServerAliveInterval=10"]
# The user's configuration may have these for their own logins, and they would block this one.
_OPTIONS += ["-oRemoteCommand=none", "-oClearAllForwardings=yes"]
# This is all that a remote shell ever sees. The user's text travels inside the requests.
# /tmp may be in memory, and then has no room for wheels and data, or for what pip unpacks.
_SCRIPT = (
    'd=$(mktemp -d "${{TMPDIR:-/var/tmp}}/agentd-ssh.XXXXXX" 2>&- || mktemp -d) || exit; '
    'trap "cd /; rm -rf $d" EXIT; trap exit HUP PIPE TERM; '
    'cd "$d" && head -c {size} | tar -xmof - && python3 -m host'
)
# ssh prints one of these if the connection was dropped before the login.
_DROPPED = "kex_exchange_identification", "Connection reset", "Connection closed by"
_REMEDIES = {
    "Too many authentication": "Give its IdentityFile and IdentitiesOnly yes in ~/.ssh/config",
    "Permission denied": "Let your key in with ssh-copy-id",
    "Host key verification failed": "Log in once by hand, and check its host key",
    "Could not resolve": "Check the name, or give ssh = in the topology",
    "Connection refused": "Enable ssh on that host",
    "python3: ": "Install python3 there",
}
_logins = threading.Semaphore(MAX_CONCURRENT_LOGINS)


class LoginError(HostError):
    """The login failed, so the host has not been asked anything."""


class Connection:
    """The connection opens at the first request, and again if it has ended since the last."""

    def __init__(self, destination: str) -> None:
        self._destination = destination
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._unreached: tuple[float, str] = -math.inf, ""
        self.claim: Mapping[str, object] | None = None
        """While a claim is set, each request reserves the host for it."""
        self.password: str | None = None
        self.loss: HaltError | None = None
        """It is set once another operator has taken the host."""

    def request(self, operation: str, files: Files, arguments: Mapping[str, object]) -> Any:
        sizes = {name: size_of(source) for name, source in files.items()}
        request = {"operation": operation, "arguments": arguments, "files": sizes}
        head = json.dumps(request | {"claim": self.claim, "password": self.password})
        blocks = (block for name in files for block in _blocks(files[name], sizes[name]))
        with self._lock:
            if self._process is None or self._process.poll() is not None:
                self._open()
            try:
                return self._exchange(itertools.chain([head.encode() + b"\n"], blocks))
            except OSError as error:
                self.close()
                raise HostError(f"a file could not be sent ({error})") from None

    @property
    def is_busy(self) -> bool:
        return self._lock.locked()

    def hang_up(self) -> None:
        """Close ssh's input. The host then tidies up, and ssh ends."""
        if self._process and self._process.stdin:
            with contextlib.suppress(BrokenPipeError):
                self._process.stdin.close()

    def abort(self) -> None:
        """Kill ssh, so that the request that another thread has under way fails."""
        if process := self._process:
            process.kill()

    def close(self) -> None:
        self.hang_up()
        if process := self._process:
            self._process = None
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(LOGIN_SECONDS)
            process.kill()
            process.__exit__(None, None, None)
            self._stderr_file.seek(0)
            self._stderr = self._stderr_file.read().decode(errors="replace")
            self._stderr_file.close()

    def _open(self) -> None:
        """Log in. Nothing has been asked yet, so a dropped connection can be tried again."""
        if time.monotonic() < self._unreached[0] + UNREACHED_SECONDS:
            raise LoginError(self._unreached[1])
        for attempt in range(1, ATTEMPTS + 1):
            self.close()
            self._stderr = ""
            try:
                self._log_in()
                return
            except HostError as error:
                is_dropped = any(sign in self._stderr for sign in _DROPPED)
                if attempt == ATTEMPTS or not is_dropped or "open failed" in self._stderr:
                    self._unreached = time.monotonic(), str(error)
                    raise LoginError(error) from None
            time.sleep(random.uniform(0.1, 0.3) * 2**attempt)

    def _log_in(self) -> None:
        package = _package()
        script = shlex.join(["sh", "-c", _SCRIPT.format(size=len(package))])
        _logins.acquire()
        is_logged_in = threading.Event()

        def release_login() -> None:
            is_logged_in.wait(LOGIN_SECONDS)
            _logins.release()

        threading.Thread(target=release_login, daemon=True).start()
        try:
            self._stderr_file = tempfile.TemporaryFile()  # noqa: SIM115 (`close` closes it)
            # ssh gets its own session, so that the host can still tidy up after Ctrl-C.
            self._process = subprocess.Popen(
                ["ssh", *_OPTIONS, "--", self._destination, script],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._stderr_file,
                start_new_session=True,
            )
            self._exchange([package])
        except FileNotFoundError:
            raise HostError("this machine has no ssh. Install OpenSSH's client") from None
        finally:
            is_logged_in.set()

    def _exchange(self, parts: Iterable[bytes]) -> Any:
        assert self._process
        sink, source = self._process.stdin, self._process.stdout
        assert sink
        assert source
        with contextlib.suppress(BrokenPipeError):  # ssh says why it has left.
            sink.writelines(parts)
            sink.flush()
        for line in source:
            with contextlib.suppress(ValueError):
                match json.loads(line):
                    case {"result": result}:
                        return result
                    case {"error": error}:
                        raise HostError(error)
                    case {"password": error}:
                        raise PasswordError(error)
                    case {"taken": {"who": who, "command": command}}:
                        problem = f"{who} has taken {self._destination} with `agentd {command}`"
                        self.loss = HaltError(problem)
                        raise self.loss
        self.close()
        problem = last_lines(self._stderr, lines=1).rstrip(".") or "ssh ended without a word"
        remedy = next((remedy for sign, remedy in _REMEDIES.items() if sign in self._stderr), None)
        raise HostError(f"{problem}. {remedy}" if remedy else problem)


def size_of(source: bytes | Path) -> int:
    return len(source) if isinstance(source, bytes) else source.stat().st_size


def _blocks(source: bytes | Path, size: int) -> Iterator[bytes]:
    with io.BytesIO(source) if isinstance(source, bytes) else source.open("rb") as file:
        while size:
            if not (block := file.read(min(size, 1024 * 1024))):
                raise OSError(f"{source!s} has become shorter")
            size -= len(block)
            yield block


def _package() -> bytes:
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w") as archive:
        for path in (Path(__file__).parent / "host").glob("*.py"):
            archive.add(path, f"host/{path.name}")
    return content.getvalue()

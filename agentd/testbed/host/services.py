"""Starting and stopping a host's agents: as systemd services, or else as detached processes."""

import contextlib
import fcntl
import os
import select
import shutil
import signal
import socket
import time
from pathlib import Path
from typing import ClassVar
from urllib.parse import quote, unquote

from .shell import HostError, attempt, can_be_root, detached, last_words, run, succeeds

START_SECONDS = 90
STOP_SECONDS = 3
LARGEST_LOG_BYTES = 4 * 1024 * 1024


class Supervisor:
    name: ClassVar[str]
    needs_root: ClassVar[bool]

    def __init__(self, program: Path, config: Path, states: Path) -> None:
        self.program = program
        """The virtual environment."""
        self.config = config
        self.states = states
        """Has a folder for each agent."""

    def prepare(self, config: Path, unit: str) -> None:
        """Let agents, and nobody else, read this folder."""
        config.chmod(0o700)

    def folder(self, agent: str) -> Path:
        raise NotImplementedError

    def known(self) -> list[str]:
        """The agents that have been started here."""
        raise NotImplementedError

    def is_running(self, agent: str) -> bool:
        raise NotImplementedError

    def start(self, agent: str) -> None:
        """Returns once the agent listens."""
        raise NotImplementedError

    def stop(self, agent: str) -> None:
        raise NotImplementedError

    def remove(self) -> None:
        for folder in (self.program, self.config, self.states):
            if folder.exists():
                shutil.rmtree(folder)


class Systemd(Supervisor):
    name = "systemd"
    needs_root = True
    UNIT = Path("/etc/systemd/system/agentd@.service")

    def __init__(self) -> None:
        super().__init__(Path("/opt/agentd"), Path("/etc/agentd"), Path("/var/lib/agentd"))

    def prepare(self, config: Path, unit: str) -> None:
        run("systemd-sysusers", "--inline", 'u agentd - "agentd agents"')
        for path in (config, *config.rglob("*")):
            shutil.chown(path, "root", "agentd")
            path.chmod(0o750 if path.is_dir() else 0o640)
        self.UNIT.write_text(unit)
        run("systemctl", "daemon-reload")

    def folder(self, agent: str) -> Path:
        return self.states / run("systemd-escape", "--", agent).strip()

    def known(self) -> list[str]:
        folders = sorted(self.states.glob("*"))
        return [run("systemd-escape", "--unescape", "--", one.name)[:-1] for one in folders]

    def is_running(self, agent: str) -> bool:
        return succeeds("systemctl", "is-active", self._unit(agent))

    def start(self, agent: str) -> None:
        unit = self._unit(agent)
        run("systemctl", "enable", unit)
        if (started := attempt("systemctl", "start", unit)).returncode:
            self.stop(agent)
            log = attempt("journalctl", "--output=cat", "--lines=1", f"_SYSTEMD_UNIT={unit}").stdout
            raise HostError(f"{agent} did not start: {last_words(log or started.stderr)}")

    def stop(self, agent: str) -> None:
        if self.UNIT.exists():
            run("systemctl", "disable", "--now", self._unit(agent))
            attempt("systemctl", "reset-failed", self._unit(agent))

    def remove(self) -> None:
        super().remove()
        self.UNIT.unlink(missing_ok=True)
        run("systemctl", "daemon-reload")

    def _unit(self, agent: str) -> str:
        return f"agentd@{self.folder(agent).name}.service"


class Detached(Supervisor):
    """An agent holds a lock on its pid file, so a pid that was reused is never signalled."""

    name = "detached"
    needs_root = False

    def __init__(self) -> None:
        self._root = Path.home() / ".local/share/agentd"
        super().__init__(self._root / "venv", self._root / "config", self._root / "state")

    def folder(self, agent: str) -> Path:
        return self.states / quote(agent, safe="").replace(".", "%2E")

    def known(self) -> list[str]:
        return [unquote(one.name) for one in sorted(self.states.glob("*"))]

    def is_running(self, agent: str) -> bool:
        try:
            with (self.folder(agent) / "pid").open() as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except FileNotFoundError:
            return False
        except BlockingIOError:
            return True
        return False

    def start(self, agent: str) -> None:
        folder = self.folder(agent)
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        serve = [
            f"{self.program}/bin/python",
            "-m",
            "agentd",
            "serve",
            f"{self.config}/launch.toml",
        ]
        with (
            (folder / "pid").open("w") as pid,
            (folder / "log").open("ab") as log,
            socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as ready,
        ):
            log.truncate(0)
            fcntl.flock(pid, fcntl.LOCK_EX)
            ready.bind(f"\0{(address := f'agentd-{os.urandom(8).hex()}')}")
            command = [*serve, f"--id={agent}", f"--out={folder}"]
            variables = {"NOTIFY_SOCKET": f"@{address}", "AGENTD_LOG_BYTES": str(LARGEST_LOG_BYTES)}
            process = detached(command, log.fileno(), pid.fileno(), variables)
            pid.write(str(process.pid))
            pid.flush()
            deadline = time.monotonic() + START_SECONDS
            while process.poll() is None and time.monotonic() < deadline:
                if select.select([ready], [], [], 0.1)[0]:
                    return
        process.kill()
        said = last_words((folder / "log").read_text(errors="replace"), lines=1)
        raise HostError(f"{agent} did not start: {said or 'it was not ready in time'}")

    def stop(self, agent: str) -> None:
        for number in (signal.SIGTERM, signal.SIGKILL):
            if self.is_running(agent):
                with contextlib.suppress(ProcessLookupError):
                    os.kill(int((self.folder(agent) / "pid").read_text()), number)
            deadline = time.monotonic() + STOP_SECONDS
            while self.is_running(agent) and time.monotonic() < deadline:
                time.sleep(0.05)
        if self.is_running(agent):
            raise HostError(f"{agent} outlived SIGKILL. Reboot the host")

    def remove(self) -> None:
        super().remove()
        with contextlib.suppress(OSError):
            self._root.rmdir()


def has_systemd() -> bool:
    return Path("/run/systemd/system").is_dir()


def supervisor() -> Supervisor:
    """An installation stays with the supervisor that it began with."""
    if not has_systemd() or Detached().config.exists():
        return Detached()
    return Systemd() if can_be_root() else Detached()

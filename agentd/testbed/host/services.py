"""Starting and stopping a host's agents: as systemd services, or else as detached processes."""

import contextlib
import fcntl
import os
import select
import shutil
import socket
import struct
import time
from pathlib import Path
from signal import SIGKILL, SIGSTOP, SIGTERM
from typing import ClassVar
from urllib.parse import quote, unquote

from .shell import HostError, attempt, can_be_root, detached, last_words, run, succeeds

START_SECONDS = 90
STOP_SECONDS = 3
LARGEST_LOG_BYTES = 4 * 1024 * 1024


class Supervisor:
    name: ClassVar[str]
    needs_root: ClassVar[bool]

    def __init__(self, program: Path, config: Path, states: Path, runtime: Path) -> None:
        self.program = program
        """The virtual environment."""
        self.config = config
        self.states = states
        """Has a folder for each agent."""
        self.runtime = runtime
        """For what lasts until a reboot."""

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

    def start(self, agent: str, wait: bool = True) -> None:
        """With `wait`, this returns once the agent listens."""
        raise NotImplementedError

    def pid(self, agent: str) -> int | None:
        raise NotImplementedError

    def signal(self, agent: str, number: int) -> bool:
        """Whether there was a process to get it."""
        with contextlib.suppress(ProcessLookupError):
            if pid := self.pid(agent):
                os.kill(pid, number)
                return True
        return False

    def keep_down(self, agent: str) -> None:
        """After a SIGKILL: see that it is gone, and stays so until it is started."""
        self.stop(agent)

    def pause(self, agent: str) -> bool:
        """Call this again every few seconds, for as long as the pause lasts."""
        return self.signal(agent, SIGSTOP)

    def stop(self, agent: str) -> None:
        raise NotImplementedError

    def remove(self) -> None:
        for folder in (self.program, self.config, self.states, self.runtime):
            if folder.exists():
                shutil.rmtree(folder)


class Systemd(Supervisor):
    name = "systemd"
    needs_root = True
    UNIT = Path("/etc/systemd/system/agentd@.service")

    def __init__(self) -> None:
        super().__init__(*(Path(top, "agentd") for top in ("/opt", "/etc", "/var/lib", "/run")))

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

    def pid(self, agent: str) -> int | None:
        return (
            int(run("systemctl", "show", "--value", "--property=MainPID", self._unit(agent)))
            or None
        )

    def keep_down(self, agent: str) -> None:
        run("systemctl", "stop", self._unit(agent))  # It stays enabled.

    def pause(self, agent: str) -> bool:
        """The watchdog is fed in the agent's name, or it would end a long pause."""
        if not (super().pause(agent) and (pid := self.pid(agent))):
            return False
        sender = socket.SOL_SOCKET, socket.SCM_CREDENTIALS, struct.pack("3i", pid, 0, 0)
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as one:
            one.sendmsg([b"WATCHDOG=1"], [sender], 0, "/run/systemd/notify")
        return True

    def start(self, agent: str, wait: bool = True) -> None:
        unit = self._unit(agent)
        if not wait:
            run("systemctl", "start", "--no-block", unit)
            return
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
        super().__init__(*(self._root / name for name in ("venv", "config", "state", "run")))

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

    def pid(self, agent: str) -> int | None:
        # While the agent is being started, the file is locked and still empty.
        text = (self.folder(agent) / "pid").read_text() if self.is_running(agent) else ""
        return int(text) if text else None

    def start(self, agent: str, wait: bool = True) -> None:
        if not wait and self.is_running(agent):
            return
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
            if wait:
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
                if not wait or select.select([ready], [], [], 0.1)[0]:
                    return
        process.kill()
        said = last_words((folder / "log").read_text(errors="replace"), lines=1)
        raise HostError(f"{agent} did not start: {said or 'it was not ready in time'}")

    def stop(self, agent: str) -> None:
        for number in (SIGTERM, SIGKILL):
            self.signal(agent, number)
            deadline = time.monotonic() + STOP_SECONDS
            while self.is_running(agent) and time.monotonic() < deadline:
                time.sleep(0.02)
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

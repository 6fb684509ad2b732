"""Starting and stopping a host's agents: as systemd services, or else as detached processes."""

import contextlib
import fcntl
import getpass
import os
import pwd
import select
import shutil
import socket
import struct
import time
import zlib
from collections.abc import Sequence
from pathlib import Path
from signal import SIGKILL, SIGSTOP, SIGTERM
from subprocess import CompletedProcess
from typing import ClassVar
from urllib.parse import quote, unquote

from .config import Config
from .own_files import is_deployed, is_state, remove_own
from .shell import HostError, attempt, can_be_root, detached, last_lines, run, succeeds

START_SECONDS = 90
STOP_SECONDS = 3
ON_CHANGE_SECONDS = 30
LARGEST_LOG_BYTES = 4 * 1024 * 1024
STAMP_FILE = ".deployed"
"""This file has the digest of what a folder was made from. It is written last."""


def stamp(folder: Path) -> str | None:
    try:
        return (folder / STAMP_FILE).read_text(encoding="utf-8")
    except OSError:
        return None


class Supervisor:
    name: ClassVar[str]
    needs_root: ClassVar[bool]
    hidden: ClassVar[tuple[str, ...]] = ()
    """Agents cannot see these folders."""
    path: ClassVar[str | None] = None
    """Agents look for a command on this PATH, or with None on that of this process."""

    def __init__(self, program: Path, config: Path, states: Path, runtime: Path) -> None:
        self.program = program
        """The program is a virtual environment."""
        self.config = config
        self.states = states
        """This folder has a folder for each agent."""
        self.runtime = runtime
        """This folder has what lasts until a reboot."""
        self.memory = runtime.with_name(f"{runtime.name}-memory")
        """Agents keep here what changes too often for a disk."""
        self.next_program = program.with_name(f"{program.name}.next")
        self.next_config = config.with_name(f"{config.name}.next")

    @property
    def user(self) -> str:
        """Return the user that agents run as."""
        return getpass.getuser()

    def require_own_folders(self) -> None:
        os.umask(0o022)
        for folder in (self.program, self.config):
            if folder.exists() and stamp(folder) is None:
                raise HostError(f"{folder} was not made by `agentd deploy`. Move it away first")

    def make_user(self) -> None:
        """Make the agents' user, and all else that they need before files are given to them."""

    def restrict(self, path: Path, is_executable: bool = False) -> None:
        """Let agents, and nobody else, read this."""
        path.chmod(0o700 if is_executable else 0o600)

    def give(self, folder: Path) -> None:
        """Let agents write here."""

    def attempt(self, command: Sequence[object], groups: list[str]) -> CompletedProcess[str]:
        """Run this with an agent's rights."""
        return attempt(*command, cwd="/")

    def install_unit(self, unit: str, drop_in: str) -> None: ...

    def folder(self, agent: str) -> Path:
        raise NotImplementedError

    def file(self, agent: str, kind: str) -> Path:
        return self.folder(agent) / f"{_file_name(agent)}.{kind}"

    def make_folder(self, agent: str) -> None:
        """Others may read the holding file in it, and nothing else."""
        (folder := self.folder(agent)).mkdir(parents=True, exist_ok=True)
        if not folder.stat().st_mode & 0o001:  # 0.1.0 closed the folder, and left its files open.
            for path in set(folder.iterdir()) - {self.file(agent, "holding.json")}:
                if not path.is_symlink():
                    path.chmod(path.stat().st_mode & 0o770)
            folder.chmod(0o755)

    def known(self) -> list[str]:
        """Return the agents that have been started here."""
        raise NotImplementedError

    def is_running(self, agent: str) -> bool:
        raise NotImplementedError

    def start(self, agent: str, wait: bool = True) -> None:
        """With `wait`, this returns once the agent listens."""
        raise NotImplementedError

    def pid(self, agent: str) -> int | None:
        raise NotImplementedError

    def signal(self, agent: str, number: int) -> bool:
        """Signal the agent, and return whether there was a process to get the signal."""
        with contextlib.suppress(ProcessLookupError):
            if pid := self.pid(agent):
                os.kill(pid, number)
                return True
        return False

    def keep_down(self, agent: str) -> None:
        """After a SIGKILL, see that the agent is gone and stays so until it is started."""
        self.stop(agent)

    def pause(self, agent: str) -> bool:
        """Call this again every few seconds, for as long as the pause lasts."""
        return self.signal(agent, SIGSTOP)

    def stop(self, agent: str) -> None:
        raise NotImplementedError

    def remove_config(self) -> None:
        """If files of the user's stay, an empty stamp lets the next deploy use the folder."""
        remove_own(self.config, is_deployed(Config(self.config)))
        if self.config.exists():
            (self.config / STAMP_FILE).touch()

    def remove_states(self) -> None:
        remove_own(self.states, is_state)
        shutil.rmtree(self.memory, ignore_errors=True)

    def remove(self) -> None:
        self.remove_config()
        self.remove_states()
        for folder in (self.next_program, self.next_config, self.runtime, self.program):
            if folder.exists():
                shutil.rmtree(folder)


class Systemd(Supervisor):
    name = "systemd"
    needs_root = True
    UNIT = Path("/etc/systemd/system/agentd@.service")
    DROP_IN = Path(f"{UNIT}.d/grants.conf")
    hidden = "/home", "/root", "/run/user", "/tmp", "/var/tmp"
    path = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

    def __init__(self) -> None:
        super().__init__(*(Path(top, "agentd") for top in ("/opt", "/etc", "/var/lib", "/run")))

    @property
    def user(self) -> str:
        return "agentd"

    def make_user(self) -> None:
        run("systemd-sysusers", "--inline", 'u agentd - "agentd agents"')

    def restrict(self, path: Path, is_executable: bool = False) -> None:
        shutil.chown(path, "root", self.user)
        path.chmod(0o750 if is_executable else 0o640)

    def give(self, folder: Path) -> None:
        shutil.chown(folder, self.user, self.user)

    def attempt(self, command: Sequence[object], groups: list[str]) -> CompletedProcess[str]:
        own = pwd.getpwnam(self.user).pw_gid
        more = [*os.getgrouplist(self.user, own), *groups]
        return attempt(*command, cwd="/", user=self.user, group=own, extra_groups=more)

    def install_unit(self, unit: str, drop_in: str) -> None:
        wanted = {self.UNIT: unit, self.DROP_IN: drop_in}
        if wanted == {path: path.read_text("utf-8") if path.exists() else "" for path in wanted}:
            return
        for path, text in wanted.items():
            path.parent.mkdir(exist_ok=True)
            path.write_text(text, "utf-8") if text else path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):  # The user may have files of their own there.
            self.DROP_IN.parent.rmdir()
        run("systemctl", "daemon-reload")

    def folder(self, agent: str) -> Path:
        return self.states / run("systemd-escape", "--", agent).strip()

    def known(self) -> list[str]:
        folders = sorted(self.states.glob("*"))
        return [run("systemd-escape", "--unescape", "--", folder.name)[:-1] for folder in folders]

    def is_running(self, agent: str) -> bool:
        return succeeds("systemctl", "is-active", self._unit(agent))

    def pid(self, agent: str) -> int | None:
        shown = run("systemctl", "show", "--value", "--property=MainPID", self._unit(agent))
        return int(shown) or None

    def keep_down(self, agent: str) -> None:
        run("systemctl", "stop", self._unit(agent))  # It stays enabled.

    def pause(self, agent: str) -> bool:
        """The watchdog is fed in the agent's name, or it would end a long pause."""
        if not (super().pause(agent) and (pid := self.pid(agent))):
            return False
        sender = socket.SOL_SOCKET, socket.SCM_CREDENTIALS, struct.pack("3i", pid, 0, 0)
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
            sock.sendmsg([b"WATCHDOG=1"], [sender], 0, "/run/systemd/notify")
        return True

    def start(self, agent: str, wait: bool = True) -> None:
        unit = self._unit(agent)
        if not wait:
            run("systemctl", "start", "--no-block", unit)
            return
        if (started := attempt("systemctl", "start", unit)).returncode:
            self.stop(agent)
            log = attempt("journalctl", "--output=cat", "--lines=1", f"_SYSTEMD_UNIT={unit}").stdout
            raise HostError(f"{agent} did not start: {last_lines(log or started.stderr)}")
        run("systemctl", "enable", unit)  # This comes last, since it takes a board seconds.

    def stop(self, agent: str) -> None:
        if self.UNIT.exists():
            run("systemctl", "disable", "--now", self._unit(agent))
            attempt("systemctl", "reset-failed", self._unit(agent))

    def remove(self) -> None:
        super().remove()
        self.install_unit("", "")

    def _unit(self, agent: str) -> str:
        return f"agentd@{self.folder(agent).name}.service"


class Detached(Supervisor):
    """An agent holds a lock on its pid file, so a pid that was reused is never signalled."""

    name = "detached"
    needs_root = False

    def __init__(self) -> None:
        self._root = Path.home() / ".local/share/agentd"
        super().__init__(*(self._root / name for name in ("venv", "config", "state", "run")))
        # Agents of this user that were started by hand have the folder without the last part.
        self.memory = Path(f"/dev/shm/agentd-{os.geteuid()}-{zlib.crc32(bytes(self._root)):08x}")

    def folder(self, agent: str) -> Path:
        return self.states / _file_name(agent)

    def known(self) -> list[str]:
        return [unquote(folder.name) for folder in sorted(self.states.glob("*"))]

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
        self.make_folder(agent)
        for name in ("pid", "log"):
            (folder / name).touch(0o600)
        python, launch = f"{self.program}/bin/python", f"{self.config}/launch.toml"
        with (
            (folder / "pid").open("w") as pid,
            (folder / "log").open("ab") as log,
            socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as ready,
        ):
            if wait:
                log.truncate(0)
            fcntl.flock(pid, fcntl.LOCK_EX)
            ready.bind(f"\0{(address := f'agentd-{os.urandom(8).hex()}')}")
            command = [python, "-m", "agentd", "serve", launch, f"--id={agent}", f"--out={folder}"]
            variables = {"NOTIFY_SOCKET": f"@{address}", "AGENTD_LOG_BYTES": str(LARGEST_LOG_BYTES)}
            variables |= {"AGENTD_COMMAND_UMASK": str(0o022), "AGENTD_MEMORY": str(self.memory)}
            process = detached(command, log.fileno(), pid.fileno(), variables)
            pid.write(str(process.pid))
            pid.flush()
            deadline = time.monotonic() + START_SECONDS
            while process.poll() is None and time.monotonic() < deadline:
                if not wait or select.select([ready], [], [], 0.1)[0]:
                    return
        process.kill()
        problem = last_lines((folder / "log").read_text(errors="replace"), lines=1)
        raise HostError(f"{agent} did not start: {problem or 'it was not ready in time'}")

    def stop(self, agent: str) -> None:
        table = Config(self.config).table("run")
        # The agent lets a call end, and then tells its command of the release.
        calls = 2 * table.get("on_change_timeout", ON_CHANGE_SECONDS) if "on_change" in table else 0
        for number, seconds in ((SIGTERM, STOP_SECONDS + calls), (SIGKILL, STOP_SECONDS)):
            self.signal(agent, number)
            deadline = time.monotonic() + seconds
            while self.is_running(agent) and time.monotonic() < deadline:
                time.sleep(0.02)
        if self.is_running(agent):
            raise HostError(f"{agent} outlived SIGKILL. Reboot the host")

    def remove_root(self) -> None:
        with contextlib.suppress(OSError):
            self._root.rmdir()


def _file_name(agent: str) -> str:
    return quote(agent, safe="").replace(".", "%2E")


def has_systemd() -> bool:
    return Path("/run/systemd/system").is_dir()


def supervisor(as_service: bool = False) -> Supervisor:
    """An installation keeps the supervisor that it began with. A new one gets that asked for."""
    if not has_systemd() or stamp(Detached().config):
        return Detached()
    program = Systemd().program
    is_service = as_service or stamp(program) is not None or (program.exists() and can_be_root())
    return Systemd() if is_service else Detached()

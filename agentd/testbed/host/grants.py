"""What a launch needs of its host beyond the agents' own folders, and whether it can have it."""

import contextlib
import grp
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

from .config import Config
from .services import Supervisor, Systemd
from .shell import HostError


@dataclass(frozen=True)
class Grants:
    host: Supervisor
    devices: list[Path]
    groups: list[str]
    folders: list[Path]
    followed: list[Path]

    @classmethod
    def of(cls, config: Config, host: Supervisor) -> "Grants":
        """Gather the grants of the `[service]` table, and the folders of holding files."""
        table, files = config.table("service"), map(config.holding_file, config.agents)
        folders = [*map(Path, table.get("folders", ()))]
        folders += [path.parent for path in files if path and not config.has(path)]
        devices = [*map(Path, table.get("devices", ()))]
        followed = [path for path in config.followed() if not config.has(path)]
        return cls(host, devices, table.get("groups", []), list(dict.fromkeys(folders)), followed)

    def check(self) -> None:
        """Refuse what agents could not use, and make the folders that are missing."""
        for group in self.groups:
            self._check_group(group)
        for device in self.devices:
            if not (device.is_char_device() or device.is_block_device()):
                raise HostError(f"{device} is not a device there. Enable it, or plug it in")
            if not (self._allows("-r", device) or self._allows("-w", device)):
                raise HostError(f"{self.host.user} may not open {device}. {_remedy(device)}")
        for folder in self.folders:
            self._require_visible(folder)
            if not folder.exists():
                folder.mkdir(parents=True)
                self.host.give(folder)
            if not (folder.is_dir() and self._allows("-w", folder)):
                raise HostError(f"{self.host.user} may not write in {folder}. {_remedy(folder)}")
        # A followed file need not exist yet, but the folder that it will be in must be open.
        for path in self.followed:
            self._require_visible(path)
            found = next(place for place in (path, *path.parents) if os.access(place, os.F_OK))
            if not self._allows("-r" if found == path else "-x", found):
                problem = f"{self.host.user} may not read {found}, where an agent follows a file"
                raise HostError(f"{problem}. {_remedy(found, 0o040)}")

    def check_command(self, config: Config) -> None:
        if not (words := config.on_change):
            return
        for path in (Path(word) for word in words[1:] if word.startswith("/")):
            if os.access(path, os.F_OK) and path.is_file():
                self._require_visible(path)
        head, program = b"", self._program(words[0], config)
        with contextlib.suppress(PermissionError), program.open("rb") as file:
            head = file.readline(256) or b"\n"
        if head.startswith(b"#!") and head.endswith(b"\r\n"):
            raise HostError(f"{words[0]} has Windows line ends. Save it with those of Unix")
        if head.startswith(b"#!") and (interpreter := os.fsdecode(head[2:]).split()):
            self._program(interpreter[0], config)
            if interpreter[0].endswith("/env") and interpreter[1:2] and interpreter[1][0] != "-":
                self._program(interpreter[1], config)
        elif head and not head.startswith(b"\x7fELF"):
            raise HostError(f"{words[0]} cannot be run. Begin it with a line like #!/bin/sh")

    def drop_in(self) -> str:
        """Return the unit's drop-in file, which is empty if nothing is granted."""
        if not isinstance(self.host, Systemd):
            return ""
        lines = [f"SupplementaryGroups={group}" for group in self.groups]
        for device in (_quoted(path, banned=" ") for path in self.devices):
            lines += [f"BindPaths={device}", f"DeviceAllow={device} rw"]
        for folder in self.folders:
            lines.append(f"ReadWritePaths={_quoted(f'-{folder}')}")
            if folder.is_relative_to("/run") and _owner(folder) == self.host.user:
                make = f"install -d -o {self.host.user} -g {self.host.user}"  # A reboot empties it.
                lines.append(f"ExecStartPre=+:{make} {_quoted(folder)}")
        heading = "# `agentd deploy` writes this from the launch file.\n[Service]\n"
        return heading + "".join(f"{line}\n" for line in lines) if lines else ""

    def _check_group(self, name: str) -> None:
        try:
            number = grp.getgrnam(name).gr_gid
        except KeyError:
            raise HostError(f"there is no group {name} there. Make it with groupadd") from None
        if os.geteuid() and number not in (os.getegid(), *os.getgroups()):
            user = self.host.user
            raise HostError(f"{user} is not in {name}. Run `sudo adduser {user} {name}` there")

    def _program(self, word: str, config: Config) -> Path:
        found = config.folder / word if "/" in word else shutil.which(word, path=self.host.path)
        if not (found and Path(found).is_file()):
            remedy = "Install it there, or put it beside the launch file and write ./ before it"
            raise HostError(f"on_change needs {word}, which is not there. {remedy}")
        self._require_visible(path := Path(found))
        if not self._allows("-x", path):
            raise HostError(f"{self.host.user} may not run {word}. Run chmod +x on it there")
        return path

    def _require_visible(self, path: Path) -> None:
        for hidden in self.host.hidden:
            if path.is_relative_to(hidden) or path.resolve().is_relative_to(hidden):
                problem = f"a service cannot see {path}, which is in {hidden}"
                raise HostError(f"{problem}. Choose a place such as /srv or /usr/local")

    def _allows(self, flag: str, path: Path) -> bool:
        # The shell's own `test` asks the kernel. That of uutils ignores supplementary groups.
        command = ["/bin/sh", "-c", 'test "$@"', "sh", flag, path]
        return self.host.attempt(command, self.groups).returncode == 0


def _remedy(path: Path, group_bit: int = 0o020) -> str:
    with contextlib.suppress(KeyError):
        if path.stat().st_mode & group_bit and (group := path.group()) != "root":
            return f'Add "{group}" to groups under [service]'
    return "Give it to a group that may, and add that to groups under [service]"


def _owner(path: Path) -> str | None:
    try:
        return path.owner()
    except (KeyError, OSError):
        return None


def _quoted(path: object, banned: str = "") -> str:
    """Quote a path. systemd 257 fails on the refused characters, however they are escaped."""
    if not (text := str(path)).isprintable() or set(text) & {*banned, *"\\\"'"}:
        raise HostError(f"systemd cannot grant {text.lstrip('-')!r}. Choose a plainer path")
    return '"' + text.replace("%", "%%") + '"'

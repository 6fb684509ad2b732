"""The `[service]` table: how `agentd deploy` runs an agent, and what it grants that agent."""

import re
from pathlib import PurePosixPath

from agentd.errors import InputError
from agentd.settings import Settings


class Service(Settings, frozen=True):
    """All are the hosts' own, so they are not looked for on this machine."""

    devices: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    folders: tuple[str, ...] = ()
    detached: bool = False
    """Agents run as plain processes of the user even where there is systemd."""

    def check(self, place: str) -> None:
        for key, example in (("devices", "/dev/gpiochip0"), ("folders", "/srv/cache")):
            for text in getattr(self, key):
                path = PurePosixPath(text)
                is_plain = text.isprintable() and ".." not in path.parts and path.root == "/"
                is_device = path.parts[1:2] == ("dev",) and len(path.parts) > 2
                if not (is_plain and path.name and is_device == (key == "devices")):
                    remedy = f'Give its whole path on the hosts, like "{example}"'
                    raise InputError(f"{place}.{key}", f"{text!r} cannot be granted", remedy)
        for group in self.groups:
            if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_.-]*", group):
                problem = f"{group!r} is not the name of a group"
                raise InputError(f"{place}.groups", problem, 'Write it like "gpio"')

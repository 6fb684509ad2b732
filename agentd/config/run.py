"""The `[run]` table, and the `[service]` table that says how `agentd deploy` runs an agent."""

import re
from pathlib import Path, PurePosixPath
from typing import Annotated, Literal

from msgspec import Meta

from agentd.config.topology import Address
from agentd.errors import InputError
from agentd.settings import NonNegative, Positive, Settings
from agentd.workloads.base import own_path

Interval = Annotated[float, Meta(ge=0.1, le=3600)]


class Run(Settings, frozen=True):
    rate: Annotated[float, Meta(gt=0, le=10_000)] = 10.0
    duration: Positive | None = None
    timeout: Positive = 120.0
    join_timeout: NonNegative = 30.0
    # Long enough for a busy Pi or a hiccup of the Wi-Fi, and short enough to recover in seconds.
    failure_timeout: Interval = 2.0
    lease: Interval | None = None
    transport: Literal["auto", "tcp"] = "auto"
    detours: bool = True
    repeat: Annotated[int, Meta(ge=1, le=100_000)] = 1
    keys: Path | None = None
    insecure: bool = False

    on_change: Annotated[tuple[str, ...], Meta(min_length=1)] | None = None
    on_change_timeout: Annotated[float, Meta(gt=0, le=86_400)] = 30.0
    on_change_reports: bool = False
    holding_file: Path | None = None
    act_on: Literal["settled", "trials"] = "settled"
    metrics: Annotated[int, Meta(ge=1, le=65535)] | str | None = None
    metrics_per_host: bool = False

    def check(self, agents: int, place: str) -> None:
        if self.holding_file and agents > 1 and "{agent}" not in str(self.holding_file):
            problem = "all agents would write one file"
            raise InputError(f"{place}.holding_file", problem, "Put {agent} in the path")
        if any("\0" in word for word in self.on_change or ()):
            raise InputError(f"{place}.on_change", "an argument has a null character", "Remove it")
        if not self.on_change and self.on_change_timeout != self.defaults()["on_change_timeout"]:
            problem = "there is no command to time"
            raise InputError(f"{place}.on_change_timeout", problem, "Give on_change as well")
        if self.on_change_reports and not self.on_change:
            problem = "there is no command to report"
            raise InputError(f"{place}.on_change_reports", problem, "Give on_change as well")
        if self.metrics_per_host and self.metrics is None:
            problem = "no metrics are served"
            raise InputError(f"{place}.metrics_per_host", problem, "Give metrics a port as well")
        if (last := self.metrics_address(agents - 1, place)) and last.port > 65535:
            problem = f"the last agent would need port {last.port}"
            raise InputError(f"{place}.metrics", problem, "Start from a lower one")

    def network_seed(self, seed: int) -> int:
        """Return the seed of the network's own draws, which differs with each repeat."""
        return seed + ((self.repeat - 1) << 64)

    def holding_path(self, agent: str) -> Path | None:
        return self.holding_file and own_path(self.holding_file, agent.replace("/", "%2F"))

    def metrics_address(self, offset: int, place: str = "run") -> Address | None:
        if self.metrics is None:
            return None
        text = f"127.0.0.1:{self.metrics}" if str(self.metrics).isdecimal() else str(self.metrics)
        first = Address.parse(text, f"{place}.metrics")
        return first._replace(port=first.port + offset)

    @property
    def lease_seconds(self) -> float:
        """The default allows 1.25 timeouts to notice a death, and one more to find a view."""
        return self.lease or 2.25 * self.failure_timeout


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

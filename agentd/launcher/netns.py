"""A testbed on one machine: a network namespace for each agent, and one for their bridge.

The namespaces have no names. Only descriptors and processes keep them alive, so the kernel
removes them, with all their devices and rules, however the launcher ends.
"""

import contextlib
import ctypes
import ipaddress
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import TypeVar

from agentd.config.faults import Planned
from agentd.config.launch import Launch
from agentd.config.topology import FIRST_PORT, Address
from agentd.errors import InputError
from agentd.testbed.faults import impairment_of
from agentd.testbed.host.bpf import flows_between
from agentd.testbed.host.shell import HostError, run
from agentd.testbed.host.tc import (
    ImpairedFlow,
    Impairment,
    Shaper,
    kernel_modules,
    require,
    require_together,
)

CLONE_NEWNET = 0x40000000
FIRST_IP = ipaddress.IPv4Address("10.74.0.1")
MOST_BRIDGE_PORTS = 1023
DEVICE = "eth0"

T = TypeVar("T")


def enter(namespace: str) -> None:
    """Move the calling thread, and those that it starts, into the namespace at this path."""
    with Path(namespace).open("rb") as file:
        _libc("setns", file.fileno(), CLONE_NEWNET)


def inside(namespace: str, work: Callable[[], T]) -> T:
    """Do the work in the namespace. A thread does it, so that the caller stays where it is."""
    with ThreadPoolExecutor(1) as thread:
        thread.submit(enter, namespace).result()
        return thread.submit(work).result()


@contextlib.contextmanager
def new_namespace() -> Iterator[str]:
    """Make a namespace, and yield a path by which this user's processes can enter it."""

    def make() -> int:
        _libc("unshare", CLONE_NEWNET)
        return os.open("/proc/thread-self/ns/net", os.O_RDONLY)

    with ThreadPoolExecutor(1) as thread:
        descriptor = thread.submit(make).result()
    try:
        yield f"/proc/{os.getpid()}/fd/{descriptor}"
    finally:
        os.close(descriptor)


class Namespaces:
    """Each agent's namespace and address, and the faults in its kernel."""

    def __init__(self, launch: Launch, stack: contextlib.ExitStack) -> None:
        agents = range(len(launch.topology.names))
        self._launch = launch
        self.faults = [planned for planned in launch.faults if planned.fault.via == "tc"]
        self.addresses = [Address(str(FIRST_IP + agent), FIRST_PORT) for agent in agents]
        if sys.platform != "linux" or len(agents) > MOST_BRIDGE_PORTS:
            problem = f"it needs Linux, and at most {MOST_BRIDGE_PORTS:,} agents"
            raise InputError("--netns", problem, "Run without it")
        try:
            self.bridge, *self.namespaces = (
                stack.enter_context(new_namespace()) for _ in range(len(agents) + 1)
            )
            modules = self._require_modules()
            self._connect()
        except PermissionError:
            remedy = 'Put `unshare --map-root-user` before it, or use sudo "$(command -v agentd)"'
            raise InputError("--netns", "only root may make network namespaces", remedy) from None
        except (HostError, OSError) as error:
            remedy = "It needs iproute2, and a kernel with veth and bridge; see `agentd doctor`"
            raise InputError("--netns", str(error).rstrip("."), remedy) from None
        self._shapers = [Shaper(modules) for _ in agents]
        self._impaired: list[list[ImpairedFlow]] = [[] for _ in agents]

    def shape(self, t: float) -> None:
        """Bring every namespace to the faults that are active at time t."""
        impaired: list[list[ImpairedFlow]] = [[] for _ in self.addresses]
        for planned in self.faults:
            for a, b in sorted(planned.arcs) if planned.fault.is_active(t) else ():
                flows = flows_between(self.addresses[a], self.addresses[b], (b, a) in planned.arcs)
                impaired[b] += [ImpairedFlow(flow, self._impairment(planned)) for flow in flows]
        before, self._impaired = self._impaired, impaired
        # Each call of tc takes milliseconds, which would make the next change late.
        changed = (agent for agent, incoming in enumerate(impaired) if incoming != before[agent])
        self._in_each({n: partial(self._shapers[n].apply, impaired[n], [DEVICE]) for n in changed})

    def _impairment(self, planned: Planned) -> Impairment:
        return impairment_of(planned.fault, self._launch.run.rate)

    def _require_modules(self) -> list[str]:
        modules = kernel_modules() if self.faults else []
        for planned in self.faults:
            try:
                first = planned.fault.kind, self._impairment(planned)
                require(*first, modules)
                for other in filter(partial(_overlap, planned), self.faults):
                    second = other.fault.kind, self._impairment(other)
                    require_together(first, second, modules=modules)
            except HostError as error:
                problem, _, remedy = str(error).partition(". ")
                place = f"{self._launch.path}: fault.{planned.number}"
                raise InputError(place, problem, remedy) from None
        return modules

    def _connect(self) -> None:
        veths = [
            f"link add name port{agent} up master hub type veth"
            f" peer name {DEVICE} address {_mac(agent)} netns {namespace}"
            for agent, namespace in enumerate(self.namespaces)
        ]
        inside(self.bridge, partial(_ip, ["link add name hub up type bridge", *veths]))
        # Learned neighbours of all namespaces share one small table. Permanent ones do not count.
        known: list[list[str]] = [[] for _ in self.addresses]
        for link in self._launch.topology.links:
            for a, b in (link, link[::-1]):
                host = self.addresses[b].host
                known[a].append(f"neighbour replace {host} lladdr {_mac(b)} dev {DEVICE}")
        # tc would strike a batch of segments as one packet.
        unbatched = " gso_max_segs 1" if self.faults else ""
        up = ["link set dev lo up", f"link set dev {DEVICE} up{unbatched}"]
        self._in_each(
            {
                agent: partial(_ip, [*up, f"address add {own.host}/16 dev {DEVICE}", *known[agent]])
                for agent, own in enumerate(self.addresses)
            }
        )

    def _in_each(self, work: Mapping[int, Callable[[], None]]) -> None:
        """Do each agent's work in its namespace."""
        with ThreadPoolExecutor(16) as pool:
            list(pool.map(inside, (self.namespaces[agent] for agent in work), work.values()))


def _overlap(a: Planned, b: Planned) -> bool:
    is_at_once = a.fault.is_active(b.fault.at) or b.fault.is_active(a.fault.at)
    return a is not b and is_at_once and bool(a.arcs & b.arcs)


def _ip(lines: list[str]) -> None:
    run("ip", "-batch", "-", stdin="\n".join(lines) + "\n")


def _mac(agent: int) -> str:
    return (b"\x02\x00" + (FIRST_IP + agent).packed).hex(":")


def _libc(function: str, *arguments: int) -> None:
    """Call the C library, since Python has `setns` and `unshare` only from 3.12 on."""
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments):
        raise OSError(number := ctypes.get_errno(), os.strerror(number))

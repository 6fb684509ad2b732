"""Transports in the test's own process, on loopback, with a recorder in place of the mesh."""

import asyncio
import contextlib
import functools
import time

from agentd.config.topology import Address
from agentd.daemon.keys import throwaway_keyrings
from agentd.daemon.transport.transport import Transport
from agentd.events import as_dict
from agentd.mesh.identity import Identity
from agentd.mesh.journal import Journal
from agentd.mesh.timing import Timing
from tests.processes import PATIENCE_SECONDS, reserve_port


async def until(condition):
    async with asyncio.timeout(PATIENCE_SECONDS):
        while not (value := condition()):  # noqa: ASYNC110 (any condition will do)
            await asyncio.sleep(0.005)
    return value


class End:
    """A transport, with its host and its links."""

    now = staticmethod(time.monotonic)

    def __init__(self, identity, keyring):
        self.journal = Journal(self, identity.name, time.time())
        self.transport = Transport(self, identity, keyring, self.journal)
        self.frames, self.warnings, self.connected, self.open = [], [], set(), set()

    def call_at(self, when, callback):
        return asyncio.get_running_loop().call_at(when, callback)

    def record(self, event):
        self.warnings.append(as_dict(event))

    def receive(self, neighbour, content):
        self.frames.append((neighbour, bytes(content)))

    def on_connect(self, neighbour):
        self.connected.add(neighbour)

    def on_datagrams(self, neighbour, is_open):
        (self.open.add if is_open else self.open.remove)(neighbour)

    def said(self, words):
        return [one for one in self.warnings if words in f"{one['kind']}: {one['message']}"]


class Ends(contextlib.ExitStack):
    """Agents a, b and so on, by number. Enter it inside the loop."""

    def __init__(self, topology=((1,), (0,)), host="127.0.0.1", timeout=2.0, has_keys=True):
        super().__init__()
        self._topology, self._timing = topology, Timing(timeout)
        self.addresses = [Address(host, reserve_port(self)) for _ in topology]
        self.keyrings = throwaway_keyrings(len(topology)) if has_keys else [None] * len(topology)

    def start(self, me, listen=None, addresses=None, with_datagrams=True):
        identity = Identity(
            me, "abc"[: len(self._topology)], self._topology, {}, self._timing, True
        )
        if addresses is None:
            addresses = {
                one: self.addresses[one] for one in {*identity.neighbours, *identity.callers}
            }
        end = End(identity, self.keyrings[me])
        opened = end.transport.open(end, listen or self.addresses[me], addresses, with_datagrams)
        end.close = self.enter_context(opened).close
        return end


def in_loop(test):
    """Run an async test, and fail it if a callback raises."""

    async def watched(**fixtures):
        errors = []
        asyncio.get_running_loop().set_exception_handler(lambda _, error: errors.append(error))
        await test(**fixtures)
        assert not errors

    return functools.wraps(test)(lambda **fixtures: asyncio.run(watched(**fixtures)))

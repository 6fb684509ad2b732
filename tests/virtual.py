"""Parts of the mesh on their own, in virtual time, over links that only delay."""

import asyncio
import functools
import itertools
from collections import defaultdict
from types import SimpleNamespace

from agentd.launcher.virtual_time import VirtualLoop
from agentd.mesh import codec
from agentd.mesh.content import encode_content

HOP = 0.01


def in_virtual_time(test):
    @functools.wraps(test)
    def run(*args, **kwargs):
        errors = []
        with asyncio.Runner(loop_factory=VirtualLoop) as runner:
            runner.get_loop().set_exception_handler(lambda _, context: errors.append(context))
            runner.run(asyncio.wait_for(test(*args, **kwargs), 1000))
        assert not errors

    return run


def now():
    return asyncio.get_running_loop().time()


class Clock:
    """An agent's own, which may run fast or slow and was set at random."""

    def __init__(self, rate=1.0, offset=0.0):
        self.loop, self.rate, self.offset = asyncio.get_running_loop(), rate, offset

    def now(self):
        return self.loop.time() * self.rate + self.offset

    def real(self, when):
        return (when - self.offset) / self.rate

    def call_at(self, when, callback):
        return self.loop.call_at(self.real(when), callback)


class Links:
    """One agent's. Messages keep their order, and pass through the real codec."""

    def __init__(self, me, deliver):
        self.sent, self.questions = [], []
        self._me, self._deliver, self._last = me, deliver, 0.0

    def send(self, neighbours, message, is_question=True):
        content = encode_content(message)
        for one in neighbours:
            self.sent.append((now(), one, copy := codec.decode_message(content)))
            self.questions.append(is_question)
            self._last = max(now() + HOP, self._last + 1e-9)
            asyncio.get_running_loop().call_at(self._last, self._deliver, self._me, one, copy)
        return len(content)

    def count(self, receivers, size):
        pass


def channels(name, members, delay=lambda member: 0.01, clocks=None):
    """A round ends once all have entered it, and each member hears of that a while later."""
    values, ended = defaultdict(list), defaultdict(asyncio.Event)

    def channel(me):
        rounds = itertools.count()

        async def combine(value, operation):
            values[number := next(rounds)].append(value)
            if len(values[number]) == len(members):
                ended[number].set()
            await ended[number].wait()
            await asyncio.sleep(delay(me))
            return functools.reduce(operation, values[number])

        clock = clocks[me] if clocks else Clock()
        view = SimpleNamespace(name=name, me=me, present=members, echoed_at=clock.now())
        return SimpleNamespace(view=view, combine=combine, total=lambda x: combine(x, int.__add__))

    return {me: channel(me) for me in members}

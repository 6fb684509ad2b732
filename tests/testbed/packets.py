"""Measuring what a link does to packets, with no look at its rules."""

import select
import socket
import statistics
import struct
import threading
import time
from collections import Counter
from functools import partial
from itertools import pairwise
from math import sqrt

from agentd.launcher.netns import inside
from agentd.testbed.host import kernel, tc
from agentd.testbed.host.bpf import flows_between

PORT = 7400
HEADER_BYTES = 42
SO_RCVBUFFORCE = 33
_STAMP = struct.Struct("Id")


def shape(shaper, a, b, *impairments):
    """Give the link from machine a to machine b these faults and no others."""
    (flow,) = flows_between((a.ip, PORT), (b.ip, PORT), is_mutual=False)
    lanes = [tc.ImpairedFlow(flow, impairment) for impairment in impairments]
    inside(b.namespace, lambda: shaper.apply(lanes, kernel.arrival_devices()))


class Probe:
    """Numbered datagrams from a to b. `meanwhile` is called once all are sent."""

    def __init__(self, a, b, count, per_second=None, size=32, quiet=0.4, meanwhile=lambda: None):
        self.count, self.size, self.arrivals = count, size, []
        is_sent = threading.Event()
        with a.udp_socket() as sender, b.udp_socket() as receiver:
            receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 64 << 20)
            receiver.bind((b.ip, PORT))

            def listen():
                while True:
                    was_sent = is_sent.is_set()
                    if select.select([receiver], [], [], quiet)[0]:
                        self.arrivals.append((*_STAMP.unpack_from(receiver.recv(size)), now()))
                    elif was_sent:
                        return

            (listener := threading.Thread(target=listen)).start()
            try:
                began = now()
                for number in range(count):
                    if per_second and (early := began + number / per_second - now()) > 0:
                        time.sleep(early)
                    sender.sendto(_STAMP.pack(number, now()).ljust(size), (b.ip, PORT))
                meanwhile()
            finally:
                is_sent.set()
                listener.join()
        self.copies = Counter(number for number, _, _ in self.arrivals)
        self.delays_ms = [1000 * (arrived - sent) for _, sent, arrived in self.arrivals]

    @property
    def loss(self):
        return 1 - len(self.copies) / self.count

    @property
    def duplicate(self):
        return statistics.fmean(copies > 1 for copies in self.copies.values())

    @property
    def overtaken(self):
        return statistics.fmean(b[0] < a[0] for a, b in pairwise(self.arrivals))

    @property
    def kbit(self):
        """Over the middle half of the arrivals, which a delay's ends do not touch."""
        middle = self.arrivals[len(self.arrivals) // 4 : -len(self.arrivals) // 4]
        bits = 8 * (self.size + HEADER_BYTES) * (len(middle) - 1)
        return bits / (middle[-1][2] - middle[0][2]) / 1000


now = time.monotonic


def sampling_error(share, count):
    """Four and a half standard deviations."""
    return 4.5 * sqrt(share * (1 - share) / count)


def share_untouched(a, b, messages, size=14_000):
    """The share of long TCP messages that lose no segment, each on a connection of its own."""

    def is_untouched():
        while True:  # A handshake that loses a packet would wait for a second.
            with socket.socket() as sender:
                sender.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                sender.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 20)
                sender.setblocking(False)
                sender.connect_ex((b.ip, PORT))
                if not select.select([server], [], [], 0.02)[0]:
                    continue
                with server.accept()[0] as receiver:
                    assert sender.send(bytes(size)) == size
                    arrived = 0
                    while arrived < size and select.select([receiver], [], [], 0.02)[0]:
                        arrived += len(receiver.recv(size))
                    info = sender.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 104)
                    return arrived == size and not struct.unpack("100xI", info)[0]  # Resends.

    with inside(b.namespace, partial(socket.create_server, (b.ip, PORT))) as server:
        return inside(a.namespace, lambda: sum(is_untouched() for _ in range(messages)) / messages)

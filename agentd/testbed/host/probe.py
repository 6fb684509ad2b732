"""Finding out whether datagrams reach the ports of agents that are not running.

It takes three requests, because all hosts must listen before any sends, and all must have sent
before any gives up. In between, a process in the background holds the ports. Probes go from an
agent's own port where it is free, since a firewall may judge them by that.
"""

import contextlib
import secrets
import signal
import socket
import threading
import time
from multiprocessing.connection import Client, Listener
from typing import Any

from .shell import HostError, in_background

# There are so many probes that a link which loses half of them is not taken for blocked.
PROBES, GAP_SECONDS = 20, 0.02
LATEST_ARRIVAL_SECONDS = 2
LONGEST_HOLD_SECONDS = 120

Ticket = list[str]
"""A ticket has the holder's address, and the secret that it asks for."""


def hold_ports(ports: dict[str, tuple[str | None, int]]) -> tuple[Ticket, list[str]]:
    """Listen in place of these agents, and return a ticket and those whose ports were free."""
    held = {}
    for agent, (ip, port) in ports.items():
        with contextlib.suppress(OSError):
            held[agent] = _bound(ip, port)
    place, secret = f"\0agentd-doctor-{secrets.token_hex(8)}", secrets.token_hex()
    listener = Listener(place, authkey=secret.encode())
    in_background(lambda: _Holder(held).serve(listener))
    return [place, secret], list(held)


def send_probes(ticket: Ticket, probes: list[list[Any]]) -> None:
    """A probe is a word, the sender's name and IP address, and the receiver's host and port."""
    _ask(ticket, probes)


def release_ports(ticket: Ticket, words: list[str]) -> list[str]:
    """Give up the ports, and return those of these words that have arrived."""
    return list(_ask(ticket, words))


class _Holder:
    def __init__(self, held: dict[str, socket.socket]) -> None:
        self._held = held
        self._heard: set[bytes] = set()
        self._arrival = threading.Condition()

    def serve(self, listener: Listener) -> None:
        signal.alarm(LONGEST_HOLD_SECONDS)
        for sock in self._held.values():
            threading.Thread(target=self._listen, args=[sock], daemon=True).start()
        with listener.accept() as request:
            self._send(request.recv())
            request.send([])
        with listener.accept() as request:
            words = {word.encode() for word in request.recv()}
            with self._arrival:
                self._arrival.wait_for(lambda: words <= self._heard, LATEST_ARRIVAL_SECONDS)
                request.send([word.decode() for word in words & self._heard])

    def _listen(self, port: socket.socket) -> None:
        while True:
            word = port.recv(64)
            with self._arrival:
                self._heard.add(word)
                self._arrival.notify()

    def _send(self, probes: list[list[Any]]) -> None:
        ready = []
        for word, agent, ip, host, port in probes:
            with contextlib.suppress(OSError):
                source = self._held.get(agent) or _bound(ip, 0)
                ready.append((source, word.encode(), (_resolve(host, source.family), port)))
        for _ in range(PROBES):
            for source, word, address in ready:
                # A firewall on this host refuses the call itself.
                with contextlib.suppress(OSError):
                    source.sendto(word, address)
            time.sleep(GAP_SECONDS)


def _ask(ticket: Ticket, message: object) -> Any:
    try:
        with Client(ticket[0], authkey=ticket[1].encode()) as holder:
            holder.send(message)
            return holder.recv()
    except (OSError, EOFError):
        raise HostError("the process that listened for probes has ended") from None


def _bound(ip: str | None, port: int) -> socket.socket:
    """As for an agent, no IP address means every interface. It fails if anybody has the port."""
    if ip is None and socket.has_dualstack_ipv6():
        ip = "::"
    family = socket.AF_INET6 if ":" in (ip or "") else socket.AF_INET
    sock = socket.socket(family, socket.SOCK_DGRAM)
    if ip == "::":
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
    sock.bind((ip or "", port))
    # From here on it is shared, so that an agent which starts meanwhile can have it.
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    return sock


def _resolve(host: str, family: socket.AddressFamily) -> str:
    """Return the host's IP address, of version 4 if it has one, as an agent would choose."""
    found = socket.getaddrinfo(host, None, type=socket.SOCK_DGRAM)
    ip = str(min(found, key=lambda entry: entry[0] != socket.AF_INET)[4][0])
    return f"::ffff:{ip}" if family == socket.AF_INET6 and ":" not in ip else ip

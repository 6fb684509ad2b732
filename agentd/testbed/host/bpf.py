"""Picking out one link's packets, as a u32 selector and as a classic BPF program that drops."""

import ipaddress
import re
from typing import NamedTuple

# These opcodes, offsets and verdicts are from linux/filter.h and linux/pkt_cls.h.
LOAD_WORD, AND, JUMP_EQUAL, JUMP_AT_LEAST, RETURN = 0x20, 0x54, 0x15, 0x35, 0x06
NETWORK_HEADER, RANDOM = 2**32 - 0x100000, 2**32 - 0x1000 + 56
DROP, NEXT_FILTER = 2, 2**32 - 1
TCP, UDP = 6, 17
_VERDICTS = f"{RETURN} 0 0 {DROP},{RETURN} 0 0 {NEXT_FILTER}"

Pattern = list[tuple[int, int, int]]
"""A pattern has the offset, mask and value of each 32-bit word that identifies some packets."""


class Flow(NamedTuple):
    """One direction of a TCP connection. None is any address, and 0 any port."""

    source: str
    source_port: int
    destination: str | None
    destination_port: int
    has_datagrams: bool = False
    """If this is set, UDP between the same addresses and ports belongs to the flow too."""

    @property
    def protocol(self) -> str:
        return "ipv6" if ":" in self.source else "ip"

    def patterns(self) -> list[Pattern]:
        """Return a pattern for each transport. No packet fits more than one."""
        return list(map(self._pattern, (TCP, UDP) if self.has_datagrams else (TCP,)))

    def _pattern(self, transport: int) -> Pattern:
        if self.protocol == "ip":
            # The header has no options, and the packet is no later fragment.
            words = [(0, 0x0F << 24, 5 << 24), (4, 0x1FFF, 0), (8, 0xFF << 16, transport << 16)]
            source_at, destination_at, ports_at = 12, 16, 20
        else:
            words = [(4, 0xFF << 8, transport << 8)]
            source_at, destination_at, ports_at = 8, 24, 40
        for start, address in ((source_at, self.source), (destination_at, self.destination)):
            packed = ipaddress.ip_address(address).packed if address else b""
            words += [
                (start + at, 0xFFFFFFFF, int.from_bytes(packed[at : at + 4]))
                for at in range(0, len(packed), 4)
            ]
        mask = (0xFFFF0000 if self.source_port else 0) | (0xFFFF if self.destination_port else 0)
        return [*words, (ports_at, mask, self.source_port << 16 | self.destination_port)]


def flows_between(
    sender: tuple[str, int], receiver: tuple[str | None, int], is_mutual: bool
) -> list[Flow]:
    """Return the flow of the sender's messages, and for a mutual fault its acknowledgements.

    TCP's acknowledgements belong to the receiver's messages, which a one-way fault must spare.
    Messages are one flow whether they go by TCP or as datagrams, so that they share one queue.
    """
    messages = Flow(sender[0], 0, *receiver, has_datagrams=True)
    acknowledgements = Flow(*sender, receiver[0], 0)
    return [messages, acknowledgements] if is_mutual else [messages]


def selector(pattern: Pattern) -> str:
    return " ".join(f"match u32 {value:#x} {mask:#x} at {at}" for at, mask, value in pattern)


def dropper(pattern: Pattern, probability: float) -> str:
    """Return bytecode that drops this share of what fits and leaves all else to later filters."""
    tests = [
        step
        for at, mask, value in pattern
        for step in ((LOAD_WORD, NETWORK_HEADER + at), (AND, mask), (JUMP_EQUAL, value))
    ]
    if probability < 1:
        tests += [
            (LOAD_WORD, RANDOM),
            (JUMP_AT_LEAST, min(int((1 - probability) * 2**32), 2**32 - 1)),
        ]
    # A test that fails jumps over the rest, and over the verdict to drop.
    program = [
        f"{code} 0 {len(tests) - line if code in (JUMP_EQUAL, JUMP_AT_LEAST) else 0} {operand}"
        for line, (code, operand) in enumerate(tests)
    ]
    return ",".join([str(len(program) + 2), *program, _VERDICTS])


def is_dropper(shown: str) -> bool:
    """Tell whether this output of tc has the bytecode of a `dropper`."""
    return f"{_VERDICTS}'" in shown


def probability_of(shown: str) -> float:
    """Return the share of packets that the `dropper` in this output of tc drops."""
    found = re.search(rf",{JUMP_AT_LEAST} 0 1 (\d+),", shown)
    return round(1 - int(found[1]) / 2**32, 6) if found else 1

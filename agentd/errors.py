"""Errors, sorted by whose fault they are, and helpers that word their messages."""

import difflib
import sys
import traceback
from collections.abc import Iterable

OUT_OF_MEMORY = (
    "memory ran out. Give a part of the data, start fewer agents on this machine,"
    " or raise its limit on memory"
)

_NOT_USERS = __file__.removesuffix("errors.py"), f"{sys.base_prefix}/lib", "<frozen", "<string>"


class InputError(Exception):
    """Bad input, told as the place, the problem and the remedy."""

    def __init__(
        self, place: object, problem: str, remedy: str, details: Iterable[str] = ()
    ) -> None:
        self.message = f"{place}: {problem}. {remedy}{'' if remedy.endswith('?') else '.'}"
        self.details = list(details)
        """These lines go below the message. They may be keys to paste."""
        self.rows: list[str] = []
        """These are the first rows of the file, as they were read."""
        self.brief = self.message
        """Results are shared, so they get this line: a log's cell may be an address or a token."""
        super().__init__(self.message)

    def at(self, place: object) -> "InputError":
        """Say also where the input came from."""
        self.message, self.brief = f"{place}: {self.message}", f"{place}: {self.brief}"
        return self

    @property
    def lines(self) -> list[str]:
        rows = ["It begins, as it was read:", *self.rows] if self.rows else []
        return [self.message, *self.details, *rows]

    def __str__(self) -> str:
        return "\n".join(self.lines)


class HaltError(Exception):
    """A command that has begun cannot go on, through no fault of its input."""


class ProtocolError(Exception):
    """A protocol asks for what it may not. The message says what, and what to do instead."""


class PeerError(Exception):
    """A neighbour sent something that a correct agent would not."""


def users_line(error: BaseException) -> str | None:
    """Return the last line of a user's own code that an error went through, if there is one."""
    if isinstance(error, SyntaxError) and error.filename:
        return f"{error.filename}, line {error.lineno}"
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        is_installed = "-packages/" in frame.filename
        if not (is_installed or frame.filename.startswith(_NOT_USERS)):
            return f"{frame.filename}, line {frame.lineno}"
    return None


def reinstall(name: str) -> str:
    return (
        f"Reinstall {name} from a wheel: pip install --force-reinstall --only-binary :all: {name}"
    )


def listing(names: Iterable[object], most: int = 8) -> str:
    """Join names for a message, without letting a thousand of them flood it."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(word: object, choices: Iterable[str]) -> str:
    """Return the remedy for a word that is not among the choices."""
    choices = list(choices)
    if close := difflib.get_close_matches(str(word), choices, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from {listing(choices, most=16)}" if choices else "Remove it"


def require_format(found: object, known: int, place: object) -> None:
    if found != known:
        problem = f"it is in format {found!r}, and this version reads {known}"
        raise InputError(place, problem, "Upgrade agentd-submodular")


def require_at_most(most: int, count: int, things: str, place: object) -> None:
    if count > most:
        problem = f"{count:,} {things} are more than the limit of {most:,}"
        raise InputError(place, problem, "Give a part of the data")

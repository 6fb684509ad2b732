"""One operator at a time on this host.

1. Whoever listens on one abstract socket has the host. That needs no root and no file, and is the
   same for all accounts.
2. The operator's ssh session listens, so the reservation ends with the session.
3. Each request renews it. A laptop that has died may leave its session open, so after a silence
   the host is given to whoever asks for it.
4. A session that has given way refuses all further requests, and says to whom.
"""

import contextlib
import json
import socket
import threading
import time

from .schedule import Json
from .shell import HostError

ADDRESS = "\0agentd-reservation"
SECONDS = 60
ANSWER_SECONDS = 5
LONGEST_LINE_BYTES = 4096
_BAD_QUESTION = OSError, ValueError, LookupError, TypeError, RecursionError


class TakenError(HostError):
    """Another operator has the host."""

    def __init__(self, holder: Json) -> None:
        super().__init__(f"{holder.get('who')} has taken it")
        self.holder = holder


class Reservation:
    def __init__(self) -> None:
        self.is_busy = False
        """While a request is at work, the operator cannot send the next one."""
        self._listener: socket.socket | None = None
        self._claim: Json = {}
        self._successor: Json | None = None
        self._renewed_at = 0.0

    def require(self, claim: Json | None, take: bool) -> None:
        """Reserve the host for this claim, unless that is None."""
        self.renew()
        if self._successor:
            raise TakenError(self._successor)
        deadline = time.monotonic() + ANSWER_SECONDS
        while claim and not self._listener:
            if other := holder(claim, take):
                if other.get("token") == claim["token"]:
                    return  # This command has a second session here, or one that it has lost.
                raise TakenError(other)
            try:
                self._listen(claim)
            except OSError as error:  # A rival was quicker, and will answer the next question.
                if time.monotonic() > deadline:
                    raise HostError(f"it cannot be reserved ({error.strerror})") from None

    def renew(self) -> None:
        self._renewed_at = time.monotonic()

    def forget(self) -> None:
        """Call this in a fork, which may outlive the session."""
        if self._listener:
            self._listener.close()

    def _listen(self, claim: Json) -> None:
        listener = socket.socket(socket.AF_UNIX)
        listener.bind(ADDRESS)
        listener.listen()
        self._listener, self._claim = listener, claim
        threading.Thread(target=self._answer, args=[listener], daemon=True).start()

    def _answer(self, listener: socket.socket) -> None:
        while not self._successor:
            with contextlib.suppress(*_BAD_QUESTION), listener.accept()[0] as caller:
                question = _receive(caller)
                _send(caller, self._reply(listener, question["claim"], question["take"]))

    def _reply(self, listener: socket.socket, claim: Json | None, take: bool) -> Json | None:
        left = SECONDS if self.is_busy else self._renewed_at + SECONDS - time.monotonic()
        if claim and (left <= 0 or (take and claim["token"] != self._claim["token"])):
            self._successor = claim
            listener.close()
        return None if self._successor or left <= 0 else self._claim | {"seconds_left": left}


def holder(claim: Json | None = None, take: bool = False) -> Json | None:
    """Return the claim that has the host. Given a claim, first ask the holder to give way."""
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.settimeout(ANSWER_SECONDS)
            connection.connect(ADDRESS)
            _send(connection, {"claim": claim, "take": take})
            return _receive(connection) or None
        except ConnectionError:
            return None
        except (OSError, ValueError):
            remedy = "Find it there with `ss -xlp | grep agentd`, and end it"
            raise HostError(f"a process that has reserved it does not answer. {remedy}") from None


def _send(connection: socket.socket, message: Json | None) -> None:
    connection.sendall(json.dumps(message).encode() + b"\n")


def _receive(connection: socket.socket) -> Json:
    connection.settimeout(ANSWER_SECONDS)
    with connection.makefile("rb") as file:
        return dict(json.loads(file.readline(LONGEST_LINE_BYTES) or "null") or {})

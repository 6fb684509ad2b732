"""Running commands. Arguments are lists, so no shell ever reads a user's text."""

import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any


class HostError(Exception):
    """The host cannot do what was asked. The message has the reason, and any known remedy."""


class PasswordError(HostError):
    """sudo wants a password, or has not taken the one that it was given."""


password: str | None = None
"""This is sudo's password. The operator sends it with each request once the host has asked."""


def environment() -> dict[str, str]:
    # An ordinary user's PATH lacks the folders that have ip and tc.
    return {**os.environ, "PATH": f"{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin"}


def attempt(*command: object, stdin: str = "", **how: Any) -> subprocess.CompletedProcess[str]:
    words = [str(word) for word in command]
    try:
        return subprocess.run(
            words,
            input=stdin,
            capture_output=True,
            text=True,
            errors="replace",
            env=environment(),
            **how,
        )
    except FileNotFoundError:
        return subprocess.CompletedProcess(words, 127, "", f"{words[0]} is not installed")
    except PermissionError:  # A missing program raises it too, if a folder on PATH is closed.
        problem = f"{words[0]} is not installed, or this user may not run it"
        return subprocess.CompletedProcess(words, 126, "", problem)


def succeeds(*command: object) -> bool:
    return attempt(*command).returncode == 0


def run(*command: object, stdin: str = "") -> str:
    done = attempt(*command, stdin=stdin)
    if done.returncode:
        raise HostError(f"{command[0]} failed: {last_lines(done.stderr or done.stdout)}")
    return done.stdout


def last_lines(text: str, lines: int = 2) -> str:
    return " ".join([line.strip() for line in text.splitlines() if line.strip()][-lines:])[-600:]


def boot_id() -> str:
    return Path("/proc/sys/kernel/random/boot_id").read_text().strip()


def has_sudo() -> bool:
    return shutil.which("sudo", path=environment()["PATH"]) is not None


def can_be_root() -> bool:
    return os.geteuid() == 0 or not _try_sudo().returncode


def become_root() -> None:
    """Start this request again under sudo, unless it is root's already."""
    if os.geteuid() == 0:
        return
    if not has_sudo():
        raise HostError("this needs root. Log in as root, or install sudo")
    if (tried := _try_sudo()).returncode:
        why = f"refuses ({last_lines(tried.stderr, lines=1)})" if password else "wants a password"
        remedy = "Run this at a terminal, or allow sudo without a password"
        raise PasswordError(f"this needs root, and sudo {why}. {remedy}")
    if password:
        reader, writer = os.pipe()
        with os.fdopen(writer, "w") as pipe:
            pipe.write(f"{password}\n")
        os.dup2(reader, 0)
    os.execvp("sudo", [*_sudo(), sys.executable, "-B", "-m", __package__, "once"])


def _sudo() -> list[str]:
    # -k ignores a password that sudo remembers, which would be gone by the next command.
    return ["sudo", "-S", "-k", "-p", ""] if password else ["sudo", "-n", "-k"]


def _try_sudo() -> subprocess.CompletedProcess[str]:
    return attempt(*_sudo(), "true", stdin=f"{password}\n" if password else "")


def in_background(work: Callable[[], None]) -> None:
    """Do this in a fork that outlives the ssh session, and does not hold it open."""
    if os.fork():
        return
    try:
        os.setsid()
        os.chdir("/")
        for descriptor in (0, 1, 2):
            os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
        work()
    finally:
        os._exit(0)


def detached(
    command: list[str], log: int, lock: int, extra: Mapping[str, str]
) -> subprocess.Popen[bytes]:
    """Start a process that outlives the ssh session, and does not hold it open."""
    return subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=log,
        stderr=log,
        pass_fds=[lock],
        cwd="/",
        env={**os.environ, **extra},
        start_new_session=True,
        umask=0o027,
        # A timer starts agents while it blocks signals, and they must not inherit that.
        preexec_fn=_unblock if signal.pthread_sigmask(signal.SIG_BLOCK, ()) else None,
    )


def _unblock() -> None:
    signal.pthread_sigmask(signal.SIG_SETMASK, ())

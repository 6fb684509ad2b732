"""Bringing a host to the state that the operator sent: the program, the files, the agents."""

import os
import platform
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from .process_faults import ProcessFaults
from .services import Supervisor
from .shell import HostError, attempt, last_words, succeeds

STAMP_FILE = ".deployed"
"""Has the digest of what a folder was made from. It is written last."""


def stamp(folder: Path) -> str | None:
    try:
        return (folder / STAMP_FILE).read_text()
    except OSError:
        return None


def install_program(host: Supervisor, program: str) -> None:
    """The wheels are in the current folder."""
    _prepare(host)
    if stamp(host.program) != program:
        _install_program(host.program, program)


def start_agents(
    host: Supervisor, agents: list[str], program: str, config: str, unit: str
) -> list[str]:
    """Returns the agents that it started. The new files are in the current folder."""
    _prepare(host)
    # Files count as current only together with the program that was started on them.
    is_current, faults = stamp(host.config) == program + config, ProcessFaults(host)
    if not is_current:
        faults.abandon()
    for agent in host.known():
        if not is_current or agent not in agents:
            host.stop(agent)
    if not is_current:
        _install_config(host, program + config, unit)
    idle = [one for one in agents if not (host.is_running(one) or one in faults.killed())]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(host.start, idle))
    return idle


def _prepare(host: Supervisor) -> None:
    os.umask(0o022)
    for folder in (host.program, host.config):
        if folder.exists() and stamp(folder) is None:
            raise HostError(f"{folder} was not made by `agentd deploy`. Move it away first")


def _install_program(venv: Path, digest: str) -> None:
    venv.mkdir(parents=True, exist_ok=True)
    (venv / STAMP_FILE).write_text("")
    pip = [venv / "bin/python", "-m", "pip", "--disable-pip-version-check", "--no-cache-dir"]
    if not succeeds(*pip, "--version"):
        made = attempt(sys.executable, "-m", "venv", venv)
        if made.returncode:
            problem = f"it cannot make a virtual environment ({last_words(made.stderr, lines=1)})"
            raise HostError(f"{problem}. Run `sudo apt install python3-venv` there")

    (wheel,) = Path().glob("*.whl")
    is_offline = Path("wheels").is_dir()
    source = ["--no-index", "--find-links=wheels"] if is_offline else ["--prefer-binary"]
    # pip takes two builds of one version for the same, and would keep the old one.
    is_update = any(venv.glob("lib/*/site-packages/agentd_submodular-*"))
    for options in [source] + [["--force-reinstall", "--no-deps", "--no-index"]] * is_update:
        if (done := attempt(*pip, "install", "--no-compile", *options, wheel)).returncode:
            remedy = "With no internet there, use --wheels"
            if is_offline:
                kind = f"Python {platform.python_version()} on {platform.machine()}"
                remedy = f"Add that to --wheels, for {kind}"
            raise HostError(f"pip failed: {last_words(done.stderr, lines=1)}. {remedy}")
    # A service may not write bytecode. pip would compile on one core, and scipy's tests as well.
    attempt(venv / "bin/python", "-m", "compileall", "-q", "-j0", "-x", "/tests/", venv / "lib")
    (venv / STAMP_FILE).write_text(digest)


def _install_config(host: Supervisor, digest: str, unit: str) -> None:
    draft = host.config.with_name(f"{host.config.name}.draft")
    shutil.rmtree(draft, ignore_errors=True)
    shutil.copytree("config", draft)
    (draft / STAMP_FILE).write_text(digest)
    host.prepare(draft, unit)
    shutil.rmtree(host.config, ignore_errors=True)
    draft.rename(host.config)
    os.sync()  # Boards are switched off by pulling the plug.

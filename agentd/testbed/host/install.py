"""Installing the program. While agents run from the old one, the new one is made beside it."""

import os
import platform
import shutil
import sys
from pathlib import Path

from .services import STAMP_FILE, Supervisor, stamp
from .shell import HostError, attempt, last_lines, succeeds


def install_program(host: Supervisor, program: str) -> None:
    """Install the wheels in the current folder, unless this program is there already."""
    host.require_own_folders()
    shutil.rmtree(host.next_program, ignore_errors=True)
    if stamp(host.program) == program:
        return
    if not (host.program.exists() and any(map(host.is_running, host.known()))):
        _install(host.program, program)
        return
    # Links take no room on a small card. pip replaces files, and never writes into them.
    skipped = shutil.ignore_patterns(STAMP_FILE)
    shutil.copytree(host.program, host.next_program, True, skipped, copy_function=os.link)
    _install(host.next_program, program)
    for script in (host.next_program / "bin").iterdir():
        if not script.is_symlink() and script.is_file():
            _replace_in(script, bytes(host.next_program), bytes(host.program))


def _replace_in(script: Path, old: bytes, new: bytes) -> None:
    if old in (content := script.read_bytes()):
        mode = script.stat().st_mode
        script.unlink()
        script.write_bytes(content.replace(old, new))
        script.chmod(mode)


def _install(venv: Path, digest: str) -> None:
    venv.mkdir(parents=True, exist_ok=True)
    (venv / STAMP_FILE).write_text("")
    pip = [venv / "bin/python", "-m", "pip", "--disable-pip-version-check", "--no-cache-dir"]
    if not succeeds(*pip, "--version"):
        made = attempt(sys.executable, "-m", "venv", venv)
        if made.returncode:
            problem = f"it cannot make a virtual environment ({last_lines(made.stderr, lines=1)})"
            raise HostError(f"{problem}. Run `sudo apt install python3-venv` there")

    (wheel,) = Path().glob("*.whl")
    is_offline = Path("wheels").is_dir()
    source = ["--no-index", "--find-links=wheels"] if is_offline else ["--prefer-binary"]
    # pip takes two builds of one version for the same, and would keep the old one.
    is_update = any(venv.glob("lib/*/site-packages/agentd_submodular-*"))
    reinstall = ["--force-reinstall", "--no-deps", "--no-index"]
    for options in [source, reinstall] if is_update else [source]:
        if (done := attempt(*pip, "install", "--no-compile", *options, wheel)).returncode:
            remedy = "With no internet there, use --wheels"
            if is_offline:
                kind = f"Python {platform.python_version()} on {platform.machine()}"
                remedy = f"Add that to --wheels, for {kind}"
            raise HostError(f"pip failed: {last_lines(done.stderr, lines=1)}. {remedy}")
    # A service may not write bytecode. pip would compile on one core, and scipy's tests as well.
    attempt(venv / "bin/python", "-m", "compileall", "-q", "-j0", "-x", "/tests/", venv / "lib")
    (venv / STAMP_FILE).write_text(digest)

"""Changing what a host runs, in steps that the operator takes on all hosts together.

`stage` touches nothing that runs. `halt` stops the agents, and `start` puts in what was staged.
"""

import contextlib
import json
import os
import shutil
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from .config import Config
from .grants import Grants
from .own_files import MANIFEST_FILE, files_in, link_users_files, users_files
from .process_faults import ProcessFaults
from .services import STAMP_FILE, Supervisor, stamp
from .shell import HostError, boot_id, last_lines

LONGEST_LEASE_SECONDS = 3600

PromisedSeconds = dict[str, float]
"""Promises say for how many more seconds an agent backs each holder."""


def stage(host: Supervisor, program: str, with_preflight: bool) -> None:
    """Copy the new files from the current folder to `next_config`, and check them."""
    host.require_own_folders()
    shutil.rmtree(host.next_config, ignore_errors=True)
    shutil.copytree("config", host.next_config)
    config = Config(host.next_config)
    host.make_user()
    commands = {Path(os.path.normpath(config.folder / word)) for word in config.on_change}
    for path in (config.folder, *config.folder.rglob("*")):
        host.restrict(path, is_executable=path in commands or path.is_dir())
    for agent in config.agents:
        _link_holding_file(host, config, agent)
    deployed = list(files_in(config.folder))
    write_file(config.folder / MANIFEST_FILE, json.dumps(deployed), host.restrict)
    if clashes := sorted({*deployed} & {*users_files(Config(host.config))}):
        problem = f"{host.config / clashes[0]} was not deployed, and the launch has such a file"
        raise HostError(f"{problem}. Move it away first")
    grants = Grants.of(config, host)
    grants.check()
    grants.check_command(config)
    grants.drop_in()
    if with_preflight:
        venv = host.program if stamp(host.program) == program else host.next_program
        command = [venv / "bin/python", "-m", "agentd.daemon.preflight"]
        tried = host.attempt(
            [*command, config.folder / "launch.toml", *config.agents], grants.groups
        )
        if tried.returncode:
            raise HostError(f"its agents would not start: {last_lines(tried.stderr, lines=1)}")
    os.sync()  # Boards are switched off by pulling the plug.


def discard(host: Supervisor) -> None:
    for folder in (host.next_config, host.next_program):
        shutil.rmtree(folder, ignore_errors=True)


def halt(
    host: Supervisor, staying: dict[str, list[str] | None]
) -> dict[str, PromisedSeconds | None]:
    """Stop all agents, and return what each has promised, or None where it did not say.

    An agent that is staying keeps what it holds without a lease, or as much of that as is listed.
    """
    config = Config(host.config)
    keepable = {agent: staying.get(agent, []) for agent in config.agents}
    for agent, elements in keepable.items():
        if elements is not None and host.is_running(agent):
            content = json.dumps({"format": 1, "elements": elements})
            write_file(host.file(agent, "keep.json"), content, host.restrict)
    ProcessFaults(host).abandon()
    with ThreadPoolExecutor() as pool:
        list(pool.map(host.stop, host.known()))
    # An agent that hung has not seen to this itself.
    for agent, elements in keepable.items():
        path = _holding_file(host, config, agent)
        if agent not in staying:
            _outlast_lease(path)
            _remove_holding_file(path)
        elif elements is not None:
            _keep_only(path, set(elements))
    return {agent: _promises(host.file(agent, "promises.json")) for agent in config.agents}


def start(
    host: Supervisor,
    agents: list[str],
    stamps: tuple[str, str],
    unit: str,
    notes: dict[str, str],
    promised_until: float,
) -> list[str]:
    """Start the idle agents, and return them. `stamps` are the program's and the files'."""
    host.require_own_folders()
    is_current = stamp(host.config) == stamps[1]
    if not is_current:
        has_program = stamps[0] in (stamp(host.program), stamp(host.next_program))
        is_staged = has_program and host.next_config.exists()
        if not is_staged or any(map(host.is_running, host.known())):
            raise HostError("another deploy has come in between. Deploy again")
        notes = notes | {STAMP_FILE: stamps[1]}
    write_notes(host, host.config if is_current else host.next_config, notes)
    if not is_current:
        _switch(host, stamps[0], unit, promised_until)
    killed = ProcessFaults(host).killed()
    idle = [agent for agent in agents if not (host.is_running(agent) or agent in killed)]
    try:
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(host.start, idle))
    finally:
        discard(host)
    if not is_current:
        os.sync()
    return idle


def write_notes(host: Supervisor, folder: Path, notes: dict[str, str]) -> None:
    """Write small files beside the launch file. They can change without a restart."""
    for name, text in notes.items():
        write_file(folder / name, text, host.restrict)


def _switch(host: Supervisor, program: str, unit: str, promised_until: float) -> None:
    old, new = Config(host.config), Config(host.next_config)
    if stamp(host.program) != program:
        _exchange(host.next_program, host.program)
    host.install_unit(unit, Grants.of(new, host).drop_in())
    for agent in new.agents:
        host.make_folder(agent)
        promises = {"format": 1, "boot": boot_id(), "until": {"": promised_until}}
        write_file(host.file(agent, "promises.json"), json.dumps(promises), host.restrict)
        if agent in old.agents:
            _carry_over(host, old, new, agent)
    link_users_files(old, host.next_config)
    _exchange(host.next_config, host.config)


def _exchange(new: Path, old: Path) -> None:
    """The old one is left in the new one's place, since deleting it would keep agents waiting."""
    spare = new.with_name(f"{new.name}.old")
    shutil.rmtree(spare, ignore_errors=True)
    with contextlib.suppress(FileNotFoundError):
        old.rename(spare)
    new.rename(old)
    with contextlib.suppress(FileNotFoundError):
        spare.rename(new)


def _carry_over(host: Supervisor, old: Config, new: Config, agent: str) -> None:
    before, after = (_holding_file(host, config, agent) for config in (old, new))
    if before != after and before.is_file():
        if old.has(before):  # 0.1.0 kept it beside the launch file.
            write_file(after, before.read_text())
        else:
            _remove_holding_file(before)
    # 0.1.0 kept no record of what a command was told. An agent takes that to be all that it holds.
    has_run = old.on_change and (
        "/" not in old.on_change[0] or (old.folder / old.on_change[0]).exists()
    )
    if new.on_change and not (has_run or (told := host.file(agent, "told.json")).exists()):
        write_file(told, json.dumps({"format": 1, "elements": []}), host.restrict)


def _holding_file(host: Supervisor, config: Config, agent: str) -> Path:
    path = config.holding_file(agent)
    is_usual = path is None or (config.has(path) and path.is_symlink())
    return host.file(agent, "holding.json") if is_usual or not path else path


def _link_holding_file(host: Supervisor, config: Config, agent: str) -> None:
    """Agents cannot write beside the launch file, so the file is a link into their own folder."""
    if not (path := config.holding_file(agent)) or not config.has(path):
        return
    if os.path.lexists(path):
        raise HostError(f"{path.name} is one of the launch's files. Choose another holding_file")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.symlink_to(host.file(agent, "holding.json"))
    for folder in filter(config.has, path.parents):
        folder.chmod(folder.stat().st_mode | 0o111)


def _remove_holding_file(path: Path) -> None:
    """The launch may have named a file of the user's, which its agent then refused to write."""
    with contextlib.suppress(OSError, ValueError, TypeError):
        if {"elements", "expires"} <= set(json.loads(path.read_text())):
            path.unlink()


def _outlast_lease(holding_file: Path) -> None:
    """An agent that was killed has released nothing, and will be in no view to say so."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        expires = json.loads(holding_file.read_text())["expires"]
        time.sleep(min(expires - time.time(), LONGEST_LEASE_SECONDS))


def _keep_only(holding_file: Path, keepable: set[str]) -> None:
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        content = json.loads(holding_file.read_text())
        lasting = content.get("unleased", ()) if content["expires"] else content["elements"]
        # With an open catalogue, `cache/` stands for all that cache's files.
        caches = tuple(name for name in keepable if name.endswith("/"))
        if dropped := {name for name in set(lasting) - keepable if not name.startswith(caches)}:
            for key in content.keys() & {"elements", "unleased"}:
                content[key] = [name for name in content[key] if name not in dropped]
            write_file(holding_file, json.dumps(content))


def _promises(path: Path) -> PromisedSeconds | None:
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        file = json.loads(path.read_text())
        if (file["format"], file["boot"]) == (1, boot_id()):
            return {holder: end - time.monotonic() for holder, end in file["until"].items()}
    return None


def write_file(
    path: Path, text: str, restrict: Callable[[Path], None] | None = None, mode: int = 0o644
) -> None:
    """Write atomically, and follow no link that an agent has left in its folder."""
    draft = path.with_name(f".{os.urandom(8).hex()}.tmp")
    with draft.open("x", encoding="utf-8") as file:
        os.fchmod(file.fileno(), mode)
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    if restrict:
        restrict(draft)
    draft.replace(path)

"""How a command ends: what it prints last, and its exit status."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import typer

from agentd.cli.console import complain, print_bytes, print_pairs
from agentd.errors import InputError, listing
from agentd.events import Event
from agentd.results.output import result_json, write_output
from agentd.results.result import ResultData
from agentd.results.summary import summary

if TYPE_CHECKING:
    from agentd.testbed.ssh import SshHost

EXIT_STATUS = {"ok": 0, "failed": 1, "timeout": 1, "partial": 3}
INTERRUPTED = 130


def deliver(
    result: ResultData, timeline: list[Event], out: Path | None, as_json: bool, status: int
) -> NoReturn:
    try:
        if out:
            write_output(out, result, timeline)
    except (OSError, InputError) as error:
        why = error.strerror if isinstance(error, OSError) else error
        complain(f"{out}: the output cannot be written ({why}). The result follows.")
        status = EXIT_STATUS["failed"]
    finish(result, as_json, status)


def finish(result: ResultData, as_json: bool, status: int) -> NoReturn:
    if as_json:
        print_bytes(result_json(result))
    else:
        print_pairs(summary(result))
    raise typer.Exit(status)


def name_failures(failures: Mapping["SshHost", str]) -> None:
    for host, why in failures.items():
        complain(f"{host.destination} ({listing(host.agents)}): {why.rstrip('.')}.")


def exit_naming(failures: Mapping["SshHost", str]) -> NoReturn:
    name_failures(failures)
    raise typer.Exit(EXIT_STATUS["failed" if failures else "ok"])

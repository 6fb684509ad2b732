"""`agentd serve`."""

import contextlib
import logging
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from agentd.cli import STARTED_AT
from agentd.cli.console import EXIT_STATUS, INTERRUPTED, finish
from agentd.cli.options import AsJson, LaunchSpec, Out, Overrides
from agentd.config.loading import load_launch
from agentd.daemon import service
from agentd.daemon.descriptors import allow_many_files
from agentd.daemon.logs import configure_log
from agentd.daemon.service import ServeOptions
from agentd.daemon.signals import Signals
from agentd.streams import ERRORS, OUTPUT, never_blocking


class LogLevel(StrEnum):
    debug, info, warning, error = "debug", "info", "warning", "error"


def serve(
    spec: LaunchSpec,
    name: Annotated[str, typer.Option("--id", metavar="NAME", help="Which agent this is.")],
    once: Annotated[bool, typer.Option("--once", help="Exit when all have the answer.")] = False,
    overrides: Overrides = None,
    out: Out = None,
    as_json: AsJson = False,
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Keep state, history and holding here. By default, in --out."
        ),
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Listen here, not on the topology's address."),
    ] = None,
    log_level: Annotated[
        LogLevel, typer.Option(case_sensitive=False, help="Log only what is at least this grave.")
    ] = LogLevel.info,
) -> None:
    """Be one agent. It stays up, and decides again whenever agents come or go."""
    configure_log(logging.getLevelNamesMapping()[log_level.upper()])
    allow_many_files()
    load = partial(load_launch, spec, overrides or ())
    options = ServeOptions(out, state, listen, once)
    with never_blocking(ERRORS):
        cause, result = service.serve(load, name, Signals(STARTED_AT), options)
    status = {"interrupted": INTERRUPTED, "terminated": 0}.get(cause, EXIT_STATUS[result["status"]])
    is_signalled = cause in ("interrupted", "terminated")
    with never_blocking(OUTPUT) if is_signalled else contextlib.nullcontext():
        finish(result, as_json, status)

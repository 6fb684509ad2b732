"""Telling the files that agentd wrote from the user's, by how they begin.

A writer asks here before it replaces, moves or deletes a file. The patterns fit what every release
wrote, so a folder needs no list of its files.
"""

import os
import re
import stat
from collections.abc import Collection, Iterable
from pathlib import Path

from agentd.errors import InputError

# A PDF says at its end what made it, so a file's last bytes are searched too.
SAMPLE_BYTES = 64 * 1024
FIGURE_MARK = "drawn by agentd"
"""This text stands in the metadata of each figure."""
REPEAT_MARK = "# agentd wrote this file, to repeat what was made by"
FIGURE_FORMATS = "png", "svg", "pdf"


def _versioned(key: str) -> str:
    return rf'\{{\s*"format":\s*\d+,\s*"(?:{key})":'


_RESULT = _versioned("status") + r'\s*"\w+",\s*"(?:reason|participants)":'
_EVENTS = r'\{(?=[^\n]*"t":)(?=[^\n]*"agent":)(?=[^\n]*"event":)'
_PAGE = r"\s*<!doctype html>.*?<title>[^<]* · agentd</title>"
_SERIES = r"t,mean,least\r?\n"
_FIGURE = rf".*?(?:Software\0|<dc:title>|/Creator \(){FIGURE_MARK}"
# 0.1.0 and 0.2.0 left matplotlib's metadata out, and put no mark in its place.
_UNMARKED_FIGURE = (
    r".PNG.{29}\0\0\0\tpHYs.{17}IDAT"
    r'|<\?xml[^>]*>\s*<!DOCTYPE svg[^>]*>\s*<svg[^>]*>\s*<defs>\s*<style type="text/css">\*\{stroke'
    r"|%PDF.*/Producer \(Matplotlib pdf backend [^)]*\) >>"
)

FIGURES = {
    f"{name}.{suffix}": _FIGURE
    for name in ("topology", "workload", "value", "estimates", "traffic", "comparison", "plot")
    for suffix in FIGURE_FORMATS
}
SERIES = {
    "value.csv": r"t,value,bound\r?\n",
    "held_value.csv": _SERIES,
    "held_count.csv": _SERIES,
    "estimates.csv": r"time,sensor,estimate,deviation\r?\n",
    "errors.csv": r"time,error,deviation\b",
    "marks.csv": r"t,kind,label\r?\n",
    "traffic.csv": r"sender,receiver,messages,bytes\r?\n",
    "comparison.csv": r"run,series,t,mean,least\r?\n",
    "comparison_runs.csv": r"run,folder,status,value,bound,",
}
_SIGNATURES = {
    # A run and its report write these.
    "result.json": _RESULT,
    "running.jsonl": _RESULT,
    "events.jsonl": _EVENTS,
    "events.1.jsonl": _EVENTS,
    "repeat.toml": REPEAT_MARK,
    "repeat.topology.toml": REPEAT_MARK,
    "report.html": _PAGE,
    "comparison.html": _PAGE,
    **FIGURES,
    **SERIES,
    # A sweep writes these.
    "ledger.jsonl": r'\{"format":\d+\}\n',
    "runs.csv": r"series,(?:[^\n]*,)?seed,(?:repeat,)?status,reason\b",
    "curves.csv": r"series,(?:[^\n]*,)?seed,(?:repeat,)?clock,time,value\r?\n",
    "means.csv": r"measure,against,[^\n]*\bruns,mean,low,high\b",
    "differences.csv": r"measure,(?:[^\n]*,)?series,minus,pairs,mean,low,high\b",
    "key": r"[0-9a-f]{16}\Z",
    # These are an agent's state files, by what follows its name, and then its history.
    "state.json": _versioned("agent"),
    "holding.json": _versioned("agent") + r'.*"elements":',
    "estimates.json": _versioned("agent") + r'.*"sensors":',
    "told.json": _versioned("elements"),
    "keep.json": _versioned("elements"),
    "promises.json": _versioned("boot"),
    "run": _versioned("settings|launch"),
    "launch.json": r'\{.*"(?:topology|protocol)":',
    "epoch": r"[0-9a-f-]{36} ",
    "over": r"\Z",
    # These stay on the operator's machine.
    "secret": _versioned("agent") + r'.*"secret":',
    "deploy": _versioned("folder|rack"),
}


def is_ours(path: Path, kind: str | None = None) -> bool:
    """Say whether agentd wrote this file. Give `kind` if the file's name does not tell it.

    A file that is empty or all zeros counts too, since a power cut or a full disk leaves those.
    """
    kind = kind or re.sub(r"-[0-9]+(?=\.toml$)", "", path.name)  # A sweep numbers its topologies.
    return _matches(path, rf"{_SIGNATURES[kind]}|\0*\Z")


def is_unmarked_figure(path: Path) -> bool:
    """Say whether an old release may have drawn it. It may be a user's, so it is only moved."""
    return path.name in FIGURES and not is_ours(path) and _matches(path, _UNMARKED_FIGURE)


def require_ours(
    path: Path, kind: str | None = None, remedy: str = "choose another folder"
) -> None:
    """Refuse to go on if something that agentd did not write has this name."""
    if os.path.lexists(path) and not (is_ours(path, kind) or is_unmarked_figure(path)):
        problem = "agentd would replace it, and cannot tell that it wrote it"
        raise InputError(path, problem, f"Move it away, or {remedy}")


def require_unread(
    paths: Iterable[Path], inputs: Collection[Path], remedy: str = "Choose another folder"
) -> None:
    """Refuse to go on if the launch reads one of these, be it a log that has not begun yet."""
    read = set(map(os.path.realpath, inputs))
    for path in paths:
        if os.path.realpath(path) in read:
            raise InputError(path, "the launch reads this file, and agentd would write it", remedy)


def _matches(path: Path, pattern: str) -> bool:
    try:
        status = path.lstat()
        if not stat.S_ISREG(status.st_mode):
            return False
        with path.open("rb") as file:
            sample = file.read(SAMPLE_BYTES)
            file.seek(max(status.st_size - SAMPLE_BYTES, len(sample)))
            sample += file.read(SAMPLE_BYTES)
    except OSError:
        return False
    return bool(re.match(pattern.encode(), sample, re.DOTALL))

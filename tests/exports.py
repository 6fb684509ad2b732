"""What the tests of users' files share."""

from pathlib import Path

from agentd.settings import parse


def saved(kind, key, text, **keys):
    Path("t.csv").write_text(text)
    return parse(kind, {key: "t.csv"} | keys, Path("launch.toml"))


def said(notebook):
    return " ".join(notebook.notes)

"""Reading a folder of deployed files, be it in use or a draft."""

import json
import os
import tomllib
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from .schedule import Json

RUN_FILE = ".agentd-run"
LEDGER_FILE = ".agentd-ledger"


class Config:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.launch: Json | None = self.read("launch.toml")
        self.agents = sorted(unquote(path.stem) for path in folder.glob("keys/*.secret"))
        self.on_change: list[str] = self.table("run").get("on_change", [])

    def read(self, name: str) -> Any:
        """Parse a file in the folder, or return None if it is missing or damaged."""
        try:
            text = (self.folder / name).read_text(encoding="utf-8")
            return tomllib.loads(text) if name.endswith(".toml") else json.loads(text)
        except (OSError, ValueError):
            return None

    def table(self, name: str) -> Json:
        return dict((self.launch or {}).get(name, {}))

    def holding_file(self, agent: str) -> Path | None:
        """Return where the launch file wants the agent's holding file, if it says."""
        if (text := self.table("run").get("holding_file")) is None:
            return None
        path = Path(text.replace("\\", "/").replace("{agent}", agent.replace("/", "%2F")))
        return Path(os.path.normpath(self.folder / path.expanduser()))

    def followed(self) -> list[Path]:
        """List the files that this host's agents read as they grow."""
        table = self.table("workload")
        keys = ("states", "requests", "readings") if table.get("follow") else ("states",)
        patterns = [table[key] for key in keys if isinstance(table.get(key), str)]
        texts = (pattern.replace("{agent}", agent) for pattern in patterns for agent in self.agents)
        return [Path(os.path.normpath(self.folder / Path(text).expanduser())) for text in texts]

    def has(self, path: Path) -> bool:
        return Path(os.path.normpath(path)).is_relative_to(self.folder)

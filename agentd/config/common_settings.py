"""The settings that all agents must have alike, and whether stored ones are the same."""

import json
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from agentd.maths.arrays import digest
from agentd.mesh.identity import fingerprint
from agentd.settings import Settings


@dataclass(frozen=True)
class CommonSettings:
    """Each mapping goes from dotted keys to text that can be shown to a person."""

    values: Mapping[str, str]
    defaults: Mapping[str, str] = field(default_factory=dict)
    hashed: Mapping[str, str] = field(default_factory=dict, compare=False)
    """This is the launch as 0.1.0 and 0.2.0 saw it. They stored its hash, and not the text."""

    def changed_since(self, stored: Mapping[str, str]) -> set[str]:
        """Return the keys that differ. A key that is missing from `stored` had its default then."""
        then = {**self.defaults, **stored}
        return {key for key in {*then, *self.values} if then.get(key) != self.values.get(key)}

    def from_hash(
        self, stored: str, covers: Callable[[str], bool] = lambda _: True
    ) -> dict[str, str] | None:
        """Return the settings of the covered keys if they have this hash, and otherwise None."""
        then = {key: text for key, text in self.hashed.items() if covers(key)}
        return {key: self.values[key] for key in then} if fingerprint(then) == stored else None

    def match(self, stored: Mapping[str, str] | str) -> bool:
        """Say whether these are the stored settings, or those behind a stored hash."""
        then = self.from_hash(stored) if isinstance(stored, str) else stored
        return then is not None and not self.changed_since(then)


def in_words(settings: Mapping[str, Any]) -> dict[str, str]:
    texts = {key: json.dumps(value) for key, value in settings.items()}
    return {key: t if len(t) < 100 else f"{t[:60]}… ({digest(t)})" for key, t in texts.items()}


# The defaults of these keys went into the hashes, by table and kind. This list never changes.
_HASHED_DEFAULTS = {
    "workload": {
        "sensing": "sensors cost min_present speedup estimator diffusion_rounds",
        "facility": "clients sites",
        "caching": "capacity users caches zipf speedup follow",
        "coverage": "radius steps step_seconds start robots",
        "mincut": "nodes hard",
    },
    "constraint": {"partition": "limit"},
    "protocol": {
        "greedy": "lazy polish bound",
        "exchange": "epsilon patience trials samples variant",
        "online-exchange": "gain samples variant",
        "consensus-greedy": "tolerance variant",
        "cdcg": "T polish samples variant",
        "local": "trades bound",
        "trial": "sensitivity paired",
        "average": "size rounds",
        **dict.fromkeys(("sga", "greedicolumn", "duo", "dco", "dog"), "variant"),
    },
}
# These had no default, so they went in wherever a launch file had them.
_HASHED_IF_GIVEN = "objective", "noise", "follow", "replay", "warmup", "decay"


def unhashed_keys(title: str, kind: str, table: Settings, given: Collection[str]) -> set[str]:
    """Return the table's keys that stand at a default which 0.1.0 and 0.2.0 did not fill in."""
    # What a plug-in adds to the class that it builds on has always been hashed.
    ours = next(base for base in type(table).__mro__ if base.__module__.startswith("agentd."))
    assert issubclass(ours, Settings)
    hashed = {"assign", *_HASHED_DEFAULTS[title].get(kind, "").split()}
    hashed.update(key for key in _HASHED_IF_GIVEN if key in given)
    values, defaults = table.as_table(), table.defaults()
    return {
        key
        for key in set(ours.known_keys()) - hashed
        if key in defaults and values.get(key) == defaults[key]
    }

"""A result in a few lines, and the words in which commands explain their terms."""

import math
import re
from collections.abc import Mapping, Sequence

from agentd.errors import count, listing
from agentd.events import HoldEvent
from agentd.results.judges import judge_of
from agentd.results.result import COSTS, ResultData, total_costs
from agentd.workloads.locality import POLICIES

BASELINES = {
    "greedy": "central greedy",
    "random": "random",
    "hindsight": "best fixed set found in hindsight",
    **{name: f"hit ratio of {words}" for name, words in POLICIES.items()},
}
VACANT = "slots stood empty"
TERMS = {
    "view": "a group of agents that can reach each other, and so decide together",
    "lease": "an agent's right to hold an element, which lapses unless its view renews it",
    "reading": "the value of the current selection, as the agents measure it together",
}
_HOST = "{name} ({machine}, kernel {kernel}, Python {python}, agentd {agentd}, libzmq {libzmq})"


def summary(result: ResultData) -> list[tuple[str, str]]:
    """Return the label and the text of each line."""
    settings, agents = result["settings"], result["topology"]["agents"]
    judge, disturbed = judge_of(result), result.get("disturbed", [])
    done = f"{len(result['participants'])} of {len(agents)} agents"
    done += " agree" if judge.is_agreed else " took part"
    if any(warning.startswith(VACANT) for warning in result["warnings"]):
        done += f", but {VACANT}"
    elif disturbed:
        done += ", but the run was disturbed"
    lines = [
        ("status", f"{result['status']}: {result.get('reason', done)}"),
        ("protocol", f"{settings['protocol']['name']} on {settings['topology']}"),
    ]
    lines += _values(result) if judge.is_agreed else _held_values(result)
    if held := _held(result):
        lines.append(("held", held))
    baselines, details = result["baselines"], result["details"]
    if "origin_share" in details and baselines.keys() & POLICIES.keys():
        lines, baselines, details = _with_hits(lines, baselines, details), {}, {}
    for label, figures, words in (
        ("baselines", baselines, BASELINES),
        ("details", details, {}),
        ("estimates", result["estimates"], {}),
    ):
        if figures:
            names = {key: words.get(key, key.replace("_", " ")) for key in figures}
            text = ", ".join(f"{names[key]} {number(figures[key])}" for key in figures)
            lines.append((label, f"{text} (sampled, not proved)" if label == "estimates" else text))

    traffic = f"{result['messages']:,} messages, {size(result['bytes'])}"
    if (own := result.get("protocol_messages")) is not None:
        own_bytes = size(result["protocol_bytes"])
        traffic += f" in all; the protocol's own are {own:,}, {own_bytes}"
    traffic += f", {count(result['rounds'], 'round')}" if result["rounds"] else ""
    time = f"{result['startup_seconds']:.2f} s to start, {result['seconds']:.2f} s to run"
    trouble = " ".join([result.get("reason") or "", *result["warnings"][:5], *result["violations"]])
    # In a warning, a reading is a sensor's, so that term is not explained.
    terms = [term for term in ("view", "lease") if re.search(rf"\b{term}s?\b", trouble)]
    return [
        *lines,
        ("traffic", traffic),
        *_cost(result),
        ("time", f"{time}, both virtual" if result["command"] == "sim" else time),
        *(("note", note) for note in result["notes"]),
        *(("disturbed", sentence) for sentence in disturbed[:5]),
        *(("warning", warning) for warning in result["warnings"][:5] if warning not in disturbed),
        *(("violation", violation) for violation in result["violations"]),
        *((term, f"means {TERMS[term]}") for term in terms),
    ]


def agent_costs(result: ResultData) -> list[tuple[str, str]]:
    """Say what each real process cost and where it ran."""
    rows = []
    for name, agent in result["agents"].items():
        if agent.keys() >= COSTS.keys():
            cpu, memory = f"{agent['cpu_seconds']:.2f} s", size(agent["peak_rss_bytes"])
            cost = f"{cpu} of processor, {memory} of memory, {size(agent['wire_bytes'])} sent"
            where = f", on {_HOST.format(**agent['host'])}" if "host" in agent else ""
            rows.append((name, cost + where))
    return rows


def view_text(agents: int, missing: Sequence[str]) -> str:
    """Say who is in a view, for a reader who does not know the word."""
    present = agents - len(missing)
    if present == 1:
        told = "one agent is alone"
    else:
        told = f"{f'{present:,} of' if missing else 'all'} {agents:,} agents can reach each other"
    return f"{told}; missing {listing(missing)}" if missing else told


def holding_text(elements: Sequence[str], hold: HoldEvent | None) -> str:
    """Say what an agent holds, and whether its `hold` event limits that in time."""
    if not elements:
        return "nothing"
    if not hold or hold.expires is None or set(elements) <= set(hold.unleased):
        return listing(elements, 20)
    partly = "partly " if hold.unleased else ""
    return f"{listing(elements, 20)} ({partly}on a lease, which lapses unless it is renewed)"


def number(x: float) -> str:
    if abs(x) < 1e15 and x == round(x):
        return f"{round(x):,}"
    return f"{x:,.1f}" if 1000 <= abs(x) < 1e15 else f"{x:.4g}"


def _values(result: ResultData) -> list[tuple[str, str]]:
    if result["value"] is None:
        return []
    lines = [_selection(result), ("value", number(result["value"]))]
    if not judge_of(result).takes_readings:
        return [*lines, ("bound", _bound(result["value"], result["bound"]))]
    mean, settled = number(result["mean_value"]), number(result["settled_value"])
    told = f"{mean} on average, and {settled} in the second half"
    return [*lines, ("readings", f"{told} (the value, as the agents kept measuring it)")]


def _held_values(result: ResultData) -> list[tuple[str, str]]:
    if result["value"] is None and not result["selection"]:
        return []
    if (value := result["value"]) is None:
        return [_selection(result), ("value", "not known, since it takes every agent's share")]
    return [_selection(result), ("value", number(value)), ("bound", _bound(value, result["bound"]))]


def _with_hits(
    lines: list[tuple[str, str]], baselines: Mapping[str, float], details: Mapping[str, float]
) -> list[tuple[str, str]]:
    """A replay's value is of requests that the caches had seen, and must not pass for its hits."""

    def costs(prefix: str) -> str:
        share, rate = details[f"{prefix}origin_share"], details[f"{prefix}insertions_per_request"]
        return f"{share:.1%} from the origin, {100 * rate:.3g} insertions in 100 requests"

    past = " (of past requests, which it chose by; this is no hit ratio)"
    ours = f"{details['hit_ratio']:.1%} of requests and {details['byte_hit_ratio']:.1%} of bytes"
    return [
        *((label, text + past if label == "value" else text) for label, text in lines),
        ("hits", f"{ours}, {costs('')}"),
        *(
            ("baseline", f"{POLICIES[name]}: {hits:.1%} of requests, {costs(f'{name}_')}")
            for name, hits in baselines.items()
        ),
    ]


def _cost(result: ResultData) -> list[tuple[str, str]]:
    if not (costs := total_costs(result["agents"].values())):
        return []
    in_all = (
        f"{costs['cpu_seconds']:.2f} s of processor and {size(costs['wire_bytes'])} on the wire"
    )
    return [("cost", f"{in_all} in all; at most {size(costs['peak_rss_bytes'])} of memory each")]


def _selection(result: ResultData) -> tuple[str, str]:
    return "selection", listing(result["selection"], most=40) or "nothing"


def _held(result: ResultData) -> str | None:
    value, share = result.get("held_value"), result.get("held_share")
    parts = [] if value is None else [f"worth {number(value)}"]
    parts += [] if share is None else [f"{share:.1%} of what the constraint allows"]
    if not parts:
        return None
    is_offline = not judge_of(result).keeps_changing
    if is_offline and not result["settings"].get("fault") and result["status"] == "ok":
        # Such a run ends as soon as its decision is held, so its averages are near 0.
        return None
    span = "the run, with the wait for a decision" if is_offline else "the run"
    return f"{' and '.join(parts)} (what was in use, averaged over {span})"


def _bound(value: float, bound: float | None) -> str:
    if bound is None:
        return "none is proved"
    if bound == value:
        return f"{number(bound)}, so the value is the optimum"
    if bound < value or bound <= 0:
        return number(bound)
    share = math.floor(1000 * value / bound) / 1000
    return f"{number(bound)}, so the value is at least {share:.1%} of the optimum"


def size(amount: float) -> str:
    """Write a number of bytes in the unit that suits it."""
    for unit in ("B", "kB", "MB"):
        if amount < 1000:
            return f"{amount:.3g} {unit}"
        amount /= 1000
    return f"{amount:.3g} GB"

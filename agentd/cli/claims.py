"""For `check`: whether a user's own function is monotone and submodular, as far as samples show."""

from collections.abc import Iterator

from agentd.config.launch import Launch
from agentd.errors import InputError, listing
from agentd.maths.arrays import generator
from agentd.maths.blackbox import counterexamples
from agentd.workloads.capabilities import Claims
from agentd.workloads.custom import guarded

SAMPLES = 500


def findings(launch: Launch) -> Iterator[tuple[str, str]]:
    """A counter-example to what the workload claims outright is bad input."""
    if not (claims := launch.instance.capabilities.get(Claims)):
        return
    names, place = launch.instance.elements, f"{launch.path}: workload"
    function, rng = launch.share(range(len(launch.topology.names))), generator(launch.seed, "check")
    fall, rise = guarded(lambda: counterexamples(function, len(names), SAMPLES, rng), place)

    def adding(element: int, to: list[int], gain: float) -> str:
        return (
            f"adding {names[element]} to {{{listing((names[e] for e in to), 30)}}} gains {gain:g}"
        )

    examples = (
        fall and adding(fall.element, fall.larger, fall.later_gain),
        rise and f"{adding(*rise[:3])}, but {adding(rise.element, rise.larger, rise.later_gain)}",
    )
    for word, claim, example in zip(
        ("monotone", "submodular"), (claims.monotone, claims.submodular), examples, strict=True
    ):
        if example and claim:
            raise InputError(
                place, f"f is not {word}: {example}", f"Mend it, or set {word} to false"
            )
        hint = "; if it is, set submodular to true for a bound" * (
            word == "submodular" and claim is None
        )
        yield (
            word,
            f"no: {example}" if example else f"no counter-example in {SAMPLES} samples{hint}",
        )

"""One look for every figure, and the formats that they are saved in."""

import contextlib
import io
import warnings
from collections.abc import Collection, Iterator
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from agentd.signatures import FIGURE_MARK

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9"),
)
INK, GREY, SILVER, MIST, PALE_BLUE = "#222222", "#6f6f6f", "#b9bec4", "#eef0f2", "#cfe4f3"
SEEN, UNSEEN, OBSTACLE = "#a9d5f0", "#f3f1ec", "#555555"
MARKERS = "osD^vPX*"
BASELINE_NAMES = {"greedy": "central greedy", "random": "random", "hindsight": "best fixed set"}
BASELINE_NAMES |= {"lru": "LRU's hits", "s3fifo": "S3-FIFO's hits", "lfu": "LFU's hits"}
_DASHES = {"random": ":", "lru": ":", "s3fifo": (0, (5, 2, 1, 2))}

_STYLE: dict[str, Any] = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.parse_math": False,
    "text.color": INK,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": MIST,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "lines.linewidth": 1.5,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.columnspacing": 1.4,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 200,
    "svg.fonttype": "none",
    "svg.hashsalt": "agentd",
    "pdf.fonttype": 42,  # Publishers refuse Type 3.
}
# With no date and no version in it, the same run gives the same file.
_METADATA: dict[str, dict[str, Any]] = {
    "png": {"Software": FIGURE_MARK},
    "svg": {"Creator": FIGURE_MARK, "Date": None, "Format": None, "Type": None},
    "pdf": {"Creator": FIGURE_MARK, "CreationDate": None},
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Figures are both drawn and saved in here. A user's matplotlibrc has no say."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def baseline_look(name: str) -> dict[str, Any]:
    """Greedy often finds the best fixed set, so it is thin dashes and that a band behind them."""
    if name == "hindsight":
        return {"color": SILVER, "ls": "-", "lw": 4.5, "zorder": 1.7, "solid_capstyle": "butt"}
    return {"color": INK, "ls": _DASHES.get(name, (0, (5, 3))), "lw": 0.9, "zorder": 3.2}


def saved(figure: Figure, suffix: str, is_file: bool = True) -> bytes:
    """A figure that goes into a page, and not into a file of its own, needs no mark."""
    content, unmarked = io.BytesIO(), {} if is_file else {"Creator": None}
    figure.savefig(content, format=suffix, metadata=_METADATA[suffix] | unmarked)
    return content.getvalue()


def label(text: str, most: int = 60) -> str:
    """Shorten a user's text to fit, and replace what XML forbids."""
    shown = text if len(text) <= most else text[: most - 1] + "…"
    return "".join(c if c.isprintable() else "\N{REPLACEMENT CHARACTER}" for c in shown)


def extent(counts: Collection[int]) -> str:
    least, most = min(counts), max(counts)
    return f"{least} to {most}" if least < most else str(least)


def compact(x: float, _position: object = None) -> str:
    for limit, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(x) >= limit:
            return f"{x / limit:.3g}{suffix}"
    return f"{x:.3g}"

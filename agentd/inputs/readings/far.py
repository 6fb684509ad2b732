"""Readings that lie far from all others of their sensor: codes for a gap, and faults."""

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from agentd.errors import listing
from agentd.inputs.options import Cases, Options, needs_keys
from agentd.maths.arrays import Floats, Mask

# A reading is far if its gap to the others is so many times their span. Few span less by chance.
FAR_SPANS, FAR_SPANS_OF_FEW, FEW_READINGS = 3, 20, 12
# Far readings are gaps if they are at most this share of their sensor's, or a code up to this.
GAP_SHARE, HIGHEST_SURE_CODE = 1 / 20, -999
# These codes come from UCI's air quality, a DS18B20 that is cut off, and the limits of integers.
_USUAL = frozenset({-200, -127, -32768, -32767, 32767, 65535, -2147483648, 2147483647, 1e20})
_NINES = re.compile(r"(?:-99|999)9*\.(?:0|9+)")


def is_usual_code(number: float) -> bool:
    return number in _USUAL or bool(_NINES.fullmatch(repr(float(number))))


def usual_range(values: Floats, spans: float = FAR_SPANS) -> tuple[float, float]:
    """Start from the middle half of the values, and take in each next one that is not far."""
    if not len(ordered := np.sort(values)):
        return np.nan, np.nan
    quarter = (len(ordered) + 1) // 4
    low, high = ordered[quarter], ordered[-1 - quarter]
    while True:
        margin = spans * (high - low)
        near = ordered[(ordered >= low - margin) & (ordered <= high + margin)]
        if (near[0], near[-1]) == (low, high):
            return float(low), float(high)
        low, high = near[0], near[-1]


def far_readings(values: Floats) -> Mask:
    """Mark a sensor's far readings. Usual codes are judged last, since they may be the majority."""
    distinct = np.unique(values[~np.isnan(values)])
    codes = list(filter(is_usual_code, {*distinct[:3].tolist(), *distinct[-3:].tolist()}))
    rest = np.sort(values[~(np.isnan(values) | np.isin(values, codes))])
    low, high = (rest[0], rest[-1]) if len(rest) else (0, 0)
    quarter = (len(rest) + 1) // 4
    if len(np.unique(rest[quarter : len(rest) - quarter])) >= 3:
        low, high = usual_range(rest, FAR_SPANS if len(rest) >= FEW_READINGS else FAR_SPANS_OF_FEW)
    is_far: Mask = (values < low) | (values > high)
    for code in codes:
        gap = max(low - code, code - high)
        is_judged = len(rest) or code <= HIGHEST_SURE_CODE or abs(code) > 1e9
        is_far[values == code] = is_judged and gap > max(FAR_SPANS * (high - low), abs(code) / 20)
    return is_far


def require_gaps(sensors: Mapping[str, tuple[Floats, Mask]], options: Options, path: Path) -> None:
    """Refuse far readings that are too many to be slips, unless they are surely a code."""
    uses = Counter(value for values, is_far in sensors.values() for value in {*values[is_far]})
    sure = {value for value in uses if value <= HIGHEST_SURE_CODE and is_usual_code(value)}
    codes = sure | {value for value in uses if uses[value] > 1}
    for name, (values, is_far) in sensors.items():
        odd = [value for value in values[is_far].tolist() if value not in codes]
        if len(odd) > GAP_SHARE * np.count_nonzero(~np.isnan(values)):
            kinds = sorted({*odd})
            every = np.concatenate([column[~far] for column, far in sensors.values()])
            low, high = float(np.nanmin(every)), float(np.nanmax(every))
            is_range = len(kinds) > 8 and not any(low <= value <= high for value in kinds)
            drop = {"valid": [low, high]} if is_range else options.also_missing(*kinds)
            whole = [min(low, kinds[0]), max(high, kinds[-1])]
            keep = {"valid": whole} if options.missing else {"missing": []}
            cases: Cases = {"If they are faults": drop, "If they are real": keep}
            found = listing(f"{value:.12g}" for value in kinds)
            problem = f"{len(odd):,} readings of {name} lie far from its others: {found}"
            raise needs_keys(path, problem, cases)

"""Each waking tests a sensor's estimate, and the estimate tests the sensor.

Rules:

1. The variance is scaled by a moving mean of the squared errors over what the filter expected.
2. A reading is *wild* if it is many deviations from the estimate, by over half the range of the
   sensor's latest readings, and outside that range. It is left out. If the next one bears it out,
   the field has really jumped: that one counts, and nobody is named.
3. A sensor is *stuck* once it repeats one value for much longer than it used to, and either it
   never used to or its neighbours say that it should have moved. It is back with another value.
"""

import math
from collections import deque
from typing import Literal

# One error has this weight in the scale, and counts as at most so many times the scale.
SCALE_RATE, MOST_GROWTH = 0.2, 25
# A calm night says little of the morning, so the scale stays above this.
LEAST_SCALE = 0.5
# Noise makes the first bin after a reading worse than a walk would, by about this share of a step.
NOISE_STEPS = 0.25
WILD_DEVIATIONS, STUCK_DEVIATIONS, STUCK_REPEATS = 8, 3, 6
REMEMBERED_READINGS, FEW_READINGS = 300, 30
# A wild reading is off by this share of the range. So few readings show little of that range.
WILD_SHARE, RANGE_READINGS = 0.5, 100
# The squares of larger readings would overflow.
LARGEST_READING = 1e100

Verdict = Literal["wild", "stuck"]


class Checks:
    def __init__(self, scale: float = 1.0) -> None:
        self.scale = scale
        self.fault: Verdict | None = None
        """This is the verdict on the last reading."""
        self._sound = deque[float](maxlen=REMEMBERED_READINGS)
        self._last = self._last_estimate = math.nan
        self._repeats = 0
        self._runs = deque[int](maxlen=REMEMBERED_READINGS)
        """Each of the latest values was repeated so often."""
        self._drift = 0.0
        """The estimates have moved so far from a value while it was repeated."""

    def scaled(self, variance: float, step: float) -> float:
        """Return the variance to claim, given the filter's and that of one step."""
        return max(self.scale, LEAST_SCALE) * (max(variance, 0) + NOISE_STEPS * step)

    def judge(self, value: float, estimate: float, variance: float, has_slept: bool) -> str | None:
        """Set `fault`, and return what is to be said of the sensor, if anything.

        `variance` is what would have been claimed. The estimate is NaN if there is none.
        """
        error, deviation, was = value - estimate, math.sqrt(variance), self.fault
        is_repeat = value == self._last
        if not is_repeat:
            self._runs.append(self._repeats)
        self._repeats = self._repeats + 1 if is_repeat else 0
        self._drift = self._drift + error if is_repeat and not math.isnan(error) else 0.0
        # The very same value is a code for a fault, unless this sensor often repeats itself.
        is_code = is_repeat and max(self._runs) < STUCK_REPEATS
        share = (value - self._last_estimate) / (self._last - self._last_estimate or math.nan)
        is_borne_out = bool(was) and not is_code and 1 / 2 < share < 4
        trouble = None
        if is_repeat and (was == "stuck" or self._is_stuck(deviation)):
            self.fault = "stuck"
            trouble = f"looks stuck at {value:g}. It is left out until it moves"
        else:
            is_wild = not is_borne_out and self._is_far(value, error, deviation)
            self.fault = "wild" if is_wild or abs(value) > LARGEST_READING else None
        if was == "wild" and not (trouble or is_borne_out):
            trouble = f"read {self._last:g} where about {self._last_estimate:.4g} was due"
            trouble += ". That is wild, and is left out"
        self._last, self._last_estimate = value, estimate
        if not self.fault:
            self._sound.append(value)
        if has_slept and not (self.fault or math.isnan(error)):
            tested = max(self.scale, LEAST_SCALE) * min(error**2 / variance, MOST_GROWTH)
            self.scale += SCALE_RATE * (tested - self.scale)
        return None if was == self.fault == "stuck" else trouble

    def _is_stuck(self, deviation: float) -> bool:
        was_lively = not max(self._runs) and len(self._runs) >= FEW_READINGS
        has_drifted = abs(self._drift) > STUCK_DEVIATIONS * deviation
        is_long = self._repeats >= max(STUCK_REPEATS, 2 * max(self._runs))
        is_flat = self._repeats >= FEW_READINGS and self._repeats >= len(self._sound)
        return is_flat or (is_long and (was_lively or has_drifted))

    def _is_far(self, value: float, error: float, deviation: float) -> bool:
        if not abs(error) > WILD_DEVIATIONS * deviation or len(self._sound) < FEW_READINGS / 3:
            return False
        low, high = min(self._sound), max(self._sound)
        share = WILD_SHARE * max(RANGE_READINGS / len(self._sound), 1)
        return not low <= value <= high and abs(error) > share * (high - low)

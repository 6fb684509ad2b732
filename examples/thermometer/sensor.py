#!/usr/bin/env python3
"""Appends a thermometer's reading to a file, for as long as its agent says that it is awake.

    sensor.py /var/lib/agentd/pi1/pi1.holding.json /var/lib/thermometer/pi1.csv

It needs nothing but Python. A DS18B20 shows under /sys once 1-Wire is enabled in raspi-config.
"""

import argparse
import json
import sys
import time
from pathlib import Path

# The agent needs a moment to write that a turn has begun.
MARGIN_SECONDS = 0.02


def is_awake(holding_file: Path) -> bool:
    """In a survey, or while the sensor is held and its lease runs."""
    try:
        holding = json.loads(holding_file.read_text())
    except FileNotFoundError:
        return False  # The agent has not started.
    is_in_force = holding["expires"] is None or holding["expires"] > time.time()
    return bool(holding.get("survey") or (holding["elements"] and is_in_force))


def sleep_seconds(holding_file: Path) -> float:
    """Return how long the sensor is sure not to be wanted. Only turns tell that."""
    try:
        next_wake = json.loads(holding_file.read_text()).get("next_wake")
    except FileNotFoundError:
        return 0
    return 0 if next_wake is None else max(next_wake - time.time(), 0)


def append(readings: Path, degrees: float) -> None:
    """The file is opened anew each time, so that it can be rotated."""
    with readings.open("a") as file:
        file.write("time,temperature\n" * (file.tell() == 0) + f"{time.time():.3f},{degrees}\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("holding_file", type=Path)
    parser.add_argument("readings", type=Path)
    parser.add_argument("--every", type=float, default=10, help="seconds; well under a bin")
    parser.add_argument(
        "--device",
        type=Path,
        default=next(Path("/sys/bus/w1/devices").glob("28-*/temperature"), None),
        help="a file that gives thousandths of a degree; by default, the first DS18B20's",
    )
    options = parser.parse_args()
    if not options.device:
        parser.error("no DS18B20 was found. Enable 1-Wire, or give --device")

    while True:
        pause = options.every
        try:
            # This is asked first, since the file of a turn that has just begun tells of the next.
            asleep = sleep_seconds(options.holding_file)
            if is_awake(options.holding_file):
                append(options.readings, int(options.device.read_text()) / 1000)
            elif asleep:
                pause = asleep + MARGIN_SECONDS  # The sensor's power could be cut for this long.
        except (OSError, ValueError) as error:  # A reading that fails is a gap.
            print(f"no reading: {error}", file=sys.stderr)
        time.sleep(pause)


if __name__ == "__main__":
    main()

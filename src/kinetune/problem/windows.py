"""The first part of a problem's time courses, and whether they oscillate.

Over many periods a simulation whose frequency is slightly wrong fits worse than a flat line, and
nothing leads a search to the right one. Over the first period or two there is no such trap.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kinetune.problem.definition import Definition

_FEWEST_TIMES = 16
# A turn counts if the course then moves back by this share of its range, and by more than noise.
_SWING, _SWING_OVER_NOISE = 0.25, 4.0


def shortened(definition: Definition, share: float) -> Definition:
    """With that share of each experiment's times. Each time course keeps its first measurement, so
    that the same machine code serves.
    """
    times: dict[str, set[float]] = {}
    firsts: dict[str, float] = {}
    for row in definition.measurements:
        times.setdefault(row.experiment, set()).add(row.time)
        firsts[row.observable] = min(row.time, firsts.get(row.observable, math.inf))
    ends = {name: sorted(own)[math.ceil(share * len(own)) - 1] for name, own in times.items()}
    kept = [
        row
        for row in definition.measurements
        if row.time <= max(ends[row.experiment], firsts[row.observable])
    ]
    return replace(definition, measurements=tuple(kept))


def turns(definition: Definition) -> float:
    """The upper quartile of the turning points in the measured time courses."""
    courses: dict[tuple[str, str], dict[float, float]] = {}
    for row in definition.measurements:
        courses.setdefault((row.experiment, row.observable), {})[row.time] = row.value
    counts = sorted(_turns([x[time] for time in sorted(x)]) for x in courses.values())
    return float(counts[3 * len(counts) // 4])


def _turns(course: Sequence[float]) -> int:
    if len(course) < _FEWEST_TIMES:
        return 0
    # The median size of white noise's second differences is 1.65 sigma.
    noise = float(np.median(np.abs(np.diff(course, 2)))) / 1.65
    swing = max(_SWING * (max(course) - min(course)), _SWING_OVER_NOISE * noise)
    count, rising, low, high = 0, None, course[0], course[0]
    for value in course:
        low, high = min(low, value), max(high, value)
        if rising is not True and value - low > swing:
            count, rising, high = count + (rising is False), True, value
        elif rising is not False and high - value > swing:
            count, rising, low = count + (rising is True), False, value
    return count

"""Keep a search from fitting the solver's error.

Given long enough, a search finds points that are good only at its own loose tolerances, such as a
spurious oscillation. So its best point is solved tightly now and then, and when it stops.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from kinetune.problem.base import Problem
from kinetune.run.record import Point, TrialRecord

# All by judgement. An audit costs as much as many evaluations, so the first waits for this many,
# and each later one for so many times the count so far. A small budget is audited halfway instead,
# but not before _EARLIEST.
_FIRST_AT, _GROWTH, _EARLIEST = 5000, 1.5, 500
# A tight value refutes a search's if it is worse by more than this, plus this share of it.
_SLACK, _SHARE = 1.0, 1e-3


@dataclass
class Audit:
    """`sound` is the latest best point that a tight solve has confirmed.

    After one is refuted, the search goes on at a `tightness` that solves that point correctly. If
    no level does, the audit becomes `strict`: every new best point is solved tightly.
    """

    due_at: float = _FIRST_AT
    sound: Point | None = None
    strict: bool = False
    tightness: int = 0

    @staticmethod
    def within(budget: int | None) -> "Audit":
        return Audit(_FIRST_AT if budget is None else min(_FIRST_AT, max(budget / 2, _EARLIEST)))

    def refutes(
        self, record: TrialRecord, problem: Problem, evaluations: int, *, interim: bool = False
    ) -> bool:
        """Whether a tight solve refutes the best point; then the record returns to a sound one.

        An `interim` audit leaves errors that hardly move the objective to the one at the stop:
        tighter solves cost several times as much, and the search may soon leave that point behind.
        """
        best = None if problem.search_is_exact or not record.bests else record.bests[-1]
        self.due_at = math.inf if self.strict else max(_GROWTH * evaluations, _FIRST_AT)
        if not best or (self.sound is not None and best.rank >= self.sound.rank):
            return False
        held = confirmed(problem, self.fallbacks(record))
        tightness = problem.tightness_for(best.x, self.tightness)
        if held is not None and tightness > self.tightness:
            if interim and abs(problem.final_value(best.x) - best.objective) <= _SLACK:
                return False
            self.sound, self.tightness = None, tightness
        elif held is not None and not self.strict and is_refuted(best, held.objective):
            self.become_strict()
        else:
            self.sound = best if held else None
            return False
        record.go_back_to(held, evaluations)
        return True

    def become_strict(self) -> None:
        self.sound, self.strict, self.due_at = None, True, math.inf

    def fallbacks(self, record: TrialRecord) -> list[Point]:
        """The points that could become the result, worst first."""
        points = [self.sound, *record.bests] if self.sound else record.bests
        return sorted(points, key=lambda point: point.rank, reverse=True)


def is_refuted(point: Point, exact: float) -> bool:
    return not exact - point.objective <= _SLACK + _SHARE * abs(point.objective)


def solved_tightly(problem: Problem, point: Point) -> Point:
    exact = problem.final_value(point.x)
    return replace(point, objective=exact, value=exact + (point.value - point.objective))


def confirmed(problem: Problem, bests: Sequence[Point]) -> Point | None:
    """The best by tight solves, from the last point back to the first that is not refuted."""
    found = []
    for point in reversed(bests):
        found.append(point if problem.search_is_exact else solved_tightly(problem, point))
        if not is_refuted(point, found[-1].objective):
            break
    finite = [point for point in found if math.isfinite(point.objective)]
    return min(finite, key=lambda point: point.rank, default=None)

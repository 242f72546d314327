"""Starts for oscillating data: fit the first part of the time courses, then ever more of them."""

from dataclasses import dataclass, replace

import numpy as np

from kinetune.arrays import Floats
from kinetune.methods.local.trust_region import Descents, TrustRegion
from kinetune.methods.protocol import Answer, Ask
from kinetune.methods.search import Search

# Data that turn less often than this are not taken to oscillate.
FEWEST_TURNS = 99
_TURNS_IN_FIRST_WINDOW = 2.0
_GROWTH = 1.6
_ITERATIONS = 12
_FIRST_ITERATIONS = 24
_CANDIDATES = 4
_KEPT = 0.5


@dataclass
class Cohort:
    """Searches on one window. While `entrants` wait to be scored on it, there are no `descents`."""

    entrants: Floats
    window: float
    descents: Descents | None = None
    rounds_left: int = 0

    @staticmethod
    def drawn(size: int, search: Search) -> "Cohort":
        window = 1 / _GROWTH
        while window * search.turns > _TURNS_IN_FIRST_WINDOW:
            window /= _GROWTH
        return Cohort(search.draw(_CANDIDATES * size), window, rounds_left=_FIRST_ITERATIONS)

    def ask(self, local: TrustRegion, search: Search) -> Ask:
        if self.descents is None:
            return Ask(self.entrants, calibrating=local.calibrate, window=self.window)
        return replace(local.ask(self.descents, search), window=self.window)

    def tell(self, local: TrustRegion, search: Search, answer: Answer) -> Descents | None:
        """Gives the searches that are left once the window is the whole."""
        if self.descents is None:
            share = 1 / _CANDIDATES if self.rounds_left else _KEPT
            best = np.argsort(answer.values, kind="stable")[
                : int(np.ceil(share * len(answer.values)))
            ]
            self.descents = local.start_at(answer.points[best])
            self.descents.values = answer.values[best]
            self.rounds_left = self.rounds_left or _ITERATIONS
            return self.descents if self.window == 1 else None
        local.tell(self.descents, search, answer)
        self.descents.finished[:] = False
        self.rounds_left -= answer.gradients is None
        if not self.rounds_left:
            self.entrants, self.descents = self.descents.points, None
            self.window = 1.0 if self.window * _GROWTH > 0.99 else self.window * _GROWTH
        return None

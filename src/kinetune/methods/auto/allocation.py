"""How the portfolio divides its work among the kinds of start (adaptive operator selection).

Each kind has a discounted sum of rewards and one of work, whose ratio is its rate. Then

    share = usual share * (_KEPT + (1 - _KEPT) * rate / mean rate),   normalised.

Every kind begins with one reward at the mean rate. The constants were chosen by judgement.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from kinetune.methods.auto.starts import StartKind
from kinetune.methods.shared.search import Search
from kinetune.problem.arrays import Floats
from kinetune.problem.base import Order

_DISCOUNT = 0.995  # for each search that ends: a memory of about 200
_ELITE_REWARD = 0.15  # for improving a member of the elite, where a new best is worth 1
_KEPT = 0.4  # of its usual share, however badly a kind does, so that it can recover
_VALUES_PER_SENSITIVITY = 0.3  # the usual cost of derivatives, for each parameter
_SAME_LIKELIHOOD = 0.02  # a gap in the log-likelihood that no test tells from zero


def _by_kind() -> Floats:
    return np.zeros(len(StartKind))


@dataclass
class Allocation:
    """Work is counted in values, and a derivative as what it usually costs, never in seconds.

    `returns` are searches that ended at the best value, and not on a plateau; `hits` are those of
    them that had random starts.
    `ended` counts all searches, and `gained_at` is that count at the last new best.
    `work` fades as searches end, and `all_work` does not.
    """

    work: Floats = field(default_factory=_by_kind)
    reward: Floats = field(default_factory=_by_kind)
    best: float = math.inf
    hits: int = 0
    ended: int = 0
    gained_at: int = 0
    returns: int = 0
    all_work: float = 0.0

    def count(self, work: Floats) -> None:
        self.work += work
        self.all_work += float(work.sum())

    def note(
        self, kind: StartKind, value: float, improved_elite: bool, same: float, is_flat: bool
    ) -> None:
        self.work *= _DISCOUNT
        self.reward *= _DISCOUNT
        self.ended += 1
        is_record = value < self.best - same
        self.reward[kind] += 1.0 if is_record else _ELITE_REWARD * improved_elite
        if is_record:
            self.hits, self.returns, self.gained_at = 0, 0, self.ended
        self.best = min(self.best, value)
        if value <= self.best + same and not is_flat:
            self.returns += 1
            self.hits += kind in (StartKind.RANDOM, StartKind.EVOLVED)

    def shares(self, usual: Floats) -> Floats:
        """The usual shares of the work, tilted toward what has lately gained most for its cost."""
        mean = (self.reward.sum() + 1.0) / (self.work.sum() + 1.0)
        rates = (self.reward + 1.0) / (self.work + 1.0 / mean)
        tilted = usual * (_KEPT + (1 - _KEPT) * rates / mean)
        return tilted / tilted.sum()


def derivative_cost(search: Search) -> float:
    """In values: by finite differences, or by sensitivities."""
    n = search.space.size
    return n + 1.0 if search.order is Order.VALUE else 2.0 + _VALUES_PER_SENSITIVITY * n


def resolution(search: Search, best: float) -> float:
    """Optima whose values differ by less than this count as the same."""
    if best == math.inf:
        return 0.0
    if math.isfinite(search.floor):
        misfit = abs(best - search.floor)
        return max(min(_SAME_LIKELIHOOD, 1e-3 * misfit), 1e-5 * misfit, 1e-9)
    # With estimated noise the objective is a log-likelihood, whose unit has a meaning.
    return _SAME_LIKELIHOOD if search.order is Order.GAUSS_NEWTON else 1e-4 * abs(best) + 1e-9

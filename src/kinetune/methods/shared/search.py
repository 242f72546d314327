"""What a method may know of the problem and of its trial."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kinetune.methods.shared.space import Space
from kinetune.problem.arrays import Bools, Floats, Ints
from kinetune.problem.base import Order, Sample

# Default populations are multiples of this: two threads of eight SIMD lanes. It is fixed, so that
# a seed means the same on every machine.
LANES = 16
SOLVER_NOISE = 1e-6  # a relative gain below a search's usual rtol is no gain
MATRIX_BYTES = 200e6  # for the n-by-n matrices of all searches that run side by side
# Evaluations that a schedule plans for without a budget: the DOPS paper's, or by judgement more.
_SHORTEST_PLAN, _PLAN_PER_PARAMETER = 4000, 200
_DECADES_TO_ZERO = (2.0, 12.0)  # by judgement: more finds smaller rates, but wastes more draws
# By judgement, what a local search needs. With a small budget a few that converge beat many.
_VALUES_PER_START, _GRADIENTS_PER_START = 300, 30


@dataclass
class Search:
    """The driver keeps `spent` up to date. A resumed run may bring another budget.

    budget: the trial's evaluations, or None.
    unlimited: there is neither a budget nor a time limit.
    began_at: what had been spent when the method was started with this `guess`.
    order: the highest derivatives that the problem has.
    floor: the value of a perfect fit, or NaN.
    weights: of the objectives, if there are several.
    guess: the nominal point if it may be used, with NaN where a parameter has no value.
    incumbent: only while the method starts again, the best point that the trial has.
    operations: the arithmetic that one value costs, by `Problem.operations`.
    constrained: whether local searches should take points onto constraints.
    inner: the coordinates that an ask can have set to their best at little cost, if any.
    threads: for a method's own arithmetic, whose results must not depend on them.
    roles: equal for coordinates that are the same quantity in different experiments.
    groups: (groups, m) the coordinates that each has to itself, if an ask can be `by_group`.
    priors: (count, rng) to draws for starts in the model's units, NaN where there is no prior.
    sample: the part of the data that an ask can have scored instead of all, if there is one.
    """

    space: Space
    rng: np.random.Generator
    budget: int | None = None
    unlimited: bool = True
    spent: int = 0
    began_at: int = 0
    order: Order = Order.VALUE
    floor: float = math.nan
    weights: Floats | None = None
    guess: Floats | None = None
    incumbent: Floats | None = None
    operations: float = math.inf
    constrained: bool = False
    inner: Bools | None = None
    threads: int = 1
    roles: Ints | None = None
    groups: Ints | None = None
    priors: Callable[[int, np.random.Generator], Floats] | None = None
    sample: Sample | None = None

    def misfit(self, values: Any) -> Any:
        """The distance to a perfect fit, or to zero where that is unknown."""
        return abs(values - (self.floor if math.isfinite(self.floor) else 0.0))

    def absolute(self, near: float) -> "Search":
        """With a floor just below the values, a relative tolerance is an absolute one."""
        return replace(self, floor=near - 1)

    def at_once(self, wanted: int) -> int:
        """How many local searches to run side by side: what memory holds and the budget ends."""
        n = self.space.size
        most = min(wanted, MATRIX_BYTES / (64 * n * n))
        if self.budget is not None:
            gradients = _GRADIENTS_PER_START * (n if self.order is Order.VALUE else 1)
            most = min(most, self.budget / (_VALUES_PER_START + gradients))
        return max(1, math.floor(most))

    def horizon(self) -> int:
        """The number of evaluations that a schedule which begins now should plan for.

        Under a time limit alone, each plan is as long as all before it. So the run can be cut off
        at any moment and has still completed a plan with a good share of its evaluations.
        """
        if self.budget is not None:
            return max(self.budget - self.spent, 1)
        if self.unlimited:
            return max(_SHORTEST_PLAN, _PLAN_PER_PARAMETER * self.space.size)
        return max(_SHORTEST_PLAN, self.spent)

    def draw(self, count: int, stratified: bool = False) -> Floats:
        """Random starts: from the priors, or else uniform in the box, or a Latin hypercube."""
        unit = self.rng.random((count, self.space.size))
        if stratified:
            strata = np.broadcast_to(np.arange(count)[:, None], unit.shape)
            unit = (self.rng.permuted(strata, axis=0) + unit) / count
        return self._with_priors(self.space.from_unit(unit))

    def draw_magnitudes(self, count: int) -> Floats:
        """As `draw`, but in `Space.around_zero` nearer to zero by up to twelve decades.

        A rate constant between 0 and 1e6 may well be 0.001, where `draw` never looks.
        """
        points = self.space.from_unit(self.rng.random((count, self.space.size)))
        decades = self.rng.uniform(0, self.rng.uniform(*_DECADES_TO_ZERO), points.shape)
        return self._with_priors(np.where(self.space.around_zero, points / 10**decades, points))

    def _with_priors(self, points: Floats) -> Floats:
        if self.priors is None:
            return points
        drawn = self.space.encode(self.priors(len(points), self.rng))
        return np.where(np.isnan(drawn), points, drawn)

    def first_points(self, count: int, stratified: bool = False) -> Floats:
        """As `draw`, with the guess as the first point if there is one. For a first sample only."""
        points = self.draw(count, stratified)
        if self.guess is not None:
            points[0] = np.where(np.isnan(self.guess), points[0], self.guess)
        return points

    def magnitude(self, value: float, peers: Floats) -> float:
        """What a relative gain on `value` is measured against, whatever constant the objective has.

        That is the distance to a perfect fit where that is known, and otherwise the distance to
        the median of `peers`, the values of the population that `value` is the best of.
        """
        if math.isfinite(self.floor):
            return max(value - self.floor, 0.0)
        finite = np.sort(peers[peers < np.inf])
        return max(float(finite[len(finite) // 2]) - value, 0.0) if len(finite) else 0.0

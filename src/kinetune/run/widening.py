"""A trial whose result no default bound decides.

When the method stops, and now and then under a limit, the trial makes a trip beyond those bounds:
local searches from its best point if that is on one, and from the best of some points far outside.
Their points count only if they gain, so a fit that the bounds do not hold keeps its result. After
a large gain outside, the method starts again within bounds that are widened around the new best.
The constants were chosen by judgement.
"""

import math
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from itertools import pairwise
from typing import Any

import numpy as np

from kinetune.methods.auto import race
from kinetune.methods.shared.local.optima import Optima
from kinetune.methods.shared.local.trust_region import Descents, TrustRegion
from kinetune.methods.shared.protocol import Answer, Ask, Method, Stop
from kinetune.methods.shared.search import Search
from kinetune.methods.shared.space import Space
from kinetune.problem.arrays import Bools, Floats
from kinetune.problem.base import Problem
from kinetune.run.interrupts import Interrupts
from kinetune.run.plan import Plan
from kinetune.run.trial import Trial, TrialState, quietly

# Gains in log-likelihood: what counts from the best point, and from elsewhere; what is the same
# optimum; and what is a standard error, after which the method starts again.
_LEAST, _LEAST_ELSEWHERE, _SAME, _LARGE = 1e-4, 0.05, 0.02, 0.5
_NEAR = 0.2  # of a bound's size: a method without derivatives does not end exactly there
_MOST_RESTARTS, _ITERATIONS = 3, 100
# Trips are due at these shares of a budget, and each may take the next. Under a limit of time they
# are due at this count of evaluations and its multiples by the next.
_SHARES, _TRIP_SHARE, _FIRST_DUE, _GROWTH = (0.3, 0.8), 0.15, 3000, 8
# Points far outside: a parameter so many decades beyond a bound, all moved by so many decades as a
# wrong unit of time would, and random ones up to so many decades beyond.
_BEYOND, _SHIFTS, _RANDOM_REACH = (1.5, 3.5, 7.0), (3.0, 6.0, 9.0), 4.0
_MOST_AXES, _RANDOM_POINTS = 32, 48
# With more parameters, or a smaller budget, such a point is followed only if it beats the best.
_MOST_FOR_SEARCHES, _LEAST_BUDGET = 50, 3000


class Leg(Enum):
    INSIDE = auto()  # what the best point gains by converging within its bounds, for comparison
    OUTSIDE = auto()  # a step at a time, so that what runs off goes no further than it gains
    SCREEN = auto()
    FAR = auto()


@dataclass
class Trip:
    """
    origin, mark: the best point when the leg began, in the model's units, and the value to beat.
    before, bar: the best value when the trip began, and what that becomes within the bounds.
    from_best: where the last search from the best point ended, before a far one `has_jumped` in.
    stop: the method's, which holds if the trip changes nothing.
    """

    leg: Leg
    origin: Floats
    before: float
    bar: float
    descents: Descents
    began_at: int
    looks_far: bool
    stop: Stop | None
    mark: float = math.inf
    from_best: float = math.inf
    has_jumped: bool = False


@dataclass
class Widening:
    """
    box, guess, began_at: the method's bounds, first point and evaluations at its latest start.
    examined: the best value at the end of the last trip, and `far_examined` if that looked far.
    carried: a value of local optima, and what a trip from there made of it.
    """

    trip: Trip | None = None
    box: Floats | None = None
    guess: Floats | None = None
    began_at: int = 0
    restarts: int = 0
    due_at: float = 0.0
    examined: float = math.inf
    far_examined: float = math.inf
    carried: list[tuple[float, float]] = field(default_factory=list)
    stop: Stop | None = None


class WideningTrial(Trial):
    def __init__(
        self,
        problem: Problem,
        space: Space,
        method: Method[Any],
        plan: Plan,
        index: int,
        state: TrialState | None = None,
    ) -> None:
        super().__init__(problem, space, method, plan, index, state)
        assert problem.default_bounds is not None
        self._bounds, self._index = problem.default_bounds, index
        self._own: Widening = self.state.widening or Widening(due_at=self._next_due(0))
        self.state.widening = self._own
        self._adopt_box()
        self._trip_search = self._search_for(self._own.trip) if self._own.trip else self._search

    @property
    def box(self) -> Floats | None:
        return self._trip_box(self._own.trip) if self._own.trip else self._own.box

    @property
    def asking_space(self) -> Space:
        return (self._trip_search if self._own.trip else self._search).space

    def local_optima(self) -> Optima:
        """Searches that ended where a trip began count as having ended with it."""
        optima = super().local_optima()
        for before, after in self._own.carried:
            values = np.where(np.abs(optima.values - before) <= _SAME, after, optima.values)
            optima = replace(optima, values=np.sort(values))
        return optima

    def _ask(self, interrupts: Interrupts) -> Ask | Stop:
        own = self._own
        if own.trip is None and own.stop is None:
            if not self._plan.unlimited and self.state.evaluations >= own.due_at:
                own.due_at = self._next_due(self.state.evaluations)
                self._set_out(None)
            if own.trip is None:
                ask = super()._ask(interrupts)
                if isinstance(ask, Ask) or not self._set_out(ask):
                    return ask
        if own.trip is not None:
            return quietly(self._ask_on_trip, own.trip)
        stop, own.stop = own.stop, None
        assert stop is not None
        return stop

    def _starts_again(self, interrupts: Interrupts, *, interim: bool = False) -> bool:
        if is_misled := super()._starts_again(interrupts, interim=interim):
            own = self._own
            own.trip, own.carried, own.examined, own.far_examined = None, [], math.inf, math.inf
        return is_misled

    def _next_due(self, spent: int) -> float:
        if (budget := self._plan.max_evals) is None:
            return max(_FIRST_DUE, _GROWTH * spent)
        return min((x * budget for x in _SHARES if x * budget > spent), default=budget)

    def _set_out(self, stop: Stop | None) -> bool:
        """Begin a trip, unless there is nothing new to look at."""
        own, record = self._own, self.state.record
        if not record.bests:
            return False
        x, value = record.bests[-1].x, record.value
        # Under a limit, a method that the user has named is left to itself while it is inside.
        looks_far = stop is not None or self._plan.method == "auto"
        looks_far &= value < own.far_examined - _LARGE
        is_held = bool(self._held(x).any()) and value < own.examined - _LEAST
        if not (looks_far or is_held):
            return False
        leg, none = Leg.INSIDE if is_held else Leg.SCREEN, self._local(x).start_at(x[None][:0])
        own.trip = trip = Trip(leg, x, value, value, none, self.state.evaluations, looks_far, stop)
        self._begin_leg(trip, leg)
        return True

    def _held(self, x: Floats, box: Floats | None = None) -> Bools:
        """The parameters near or beyond a bound that could be wider: by default, the method's."""
        if box is None:
            box = self._bounds.first if self._own.box is None else self._own.box
        lower, upper = replace(self._bounds, first=box).reached(x, _NEAR)
        return lower | upper

    def _trip_box(self, trip: Trip) -> Floats:
        """On a linear scale a far wider box would leave a search no resolution."""
        bounds = self._bounds
        if trip.leg is Leg.INSIDE:
            box = bounds.first if self._own.box is None else self._own.box
            return np.array([np.minimum(box[0], trip.origin), np.maximum(box[1], trip.origin)])
        box = bounds.around(trip.origin)
        if trip.leg is Leg.OUTSIDE:
            return box
        return np.where(bounds.first[0] > 0, bounds.outer, bounds.wider(box))

    def _search_for(self, trip: Trip) -> Search:
        """With this floor, the relative tolerance of a local search is about an absolute one."""
        space = Space(self._problem.within(self._trip_box(trip)))
        return replace(self._search, space=space).absolute(trip.before)

    def _local(self, origin: Floats) -> TrustRegion:
        """Noise that is below its default bound is near the errors of a search's solves."""
        is_fine = self._bounds.reached(origin, _NEAR)[0] & self._bounds.is_noise
        tolerance, precise = _LEAST / 10, bool(is_fine.any())
        return TrustRegion(0.5, _ITERATIONS, tolerance, precise, calibrate=True)

    def _begin_leg(self, trip: Trip, leg: Leg) -> None:
        record = self.state.record
        trip.leg, trip.origin, trip.mark = leg, record.bests[-1].x, min(trip.bar, record.value)
        self._trip_search = self._search_for(trip)
        starts = self._trip_search.space.encode(trip.origin[None])
        trip.descents = self._local(trip.origin).start_at(starts[: int(leg is not Leg.SCREEN)])

    def _ask_on_trip(self, trip: Trip) -> Ask:
        if trip.leg is Leg.SCREEN:
            points = np.concatenate(self._far_points(trip))
            on_sample = self._search.sample is not None
            return Ask(points, hierarchical=True, on_sample=on_sample, kept_below=-math.inf)
        ask = self._local(trip.origin).ask(trip.descents, self._trip_search)
        least = {Leg.INSIDE: math.inf, Leg.OUTSIDE: _LEAST, Leg.FAR: _LEAST_ELSEWHERE}[trip.leg]
        return replace(ask, kept_below=trip.mark - least)

    def _tell(self, answer: Answer) -> None:
        if (trip := self._own.trip) is None:
            super()._tell(answer)
        else:
            quietly(self._tell_on_trip, trip, answer)

    def _tell_on_trip(self, trip: Trip, answer: Answer) -> None:
        local, descents, record = self._local(trip.origin), trip.descents, self.state.record
        if trip.leg is Leg.SCREEN:
            trip.leg, trip.looks_far, self._own.far_examined = Leg.FAR, False, record.value
            descents.add(local.start_at(self._chosen(trip, answer)))
        else:
            local.tell(descents, self._trip_search, answer)
            if answer.gradients is None:
                race.end_laggards(descents, min(trip.mark, record.value) - _LEAST)
            ended = descents.remove(descents.finished)
            if len(ended) and trip.leg is not Leg.FAR and not trip.has_jumped:
                trip.from_best = float(ended.values[0])
            trip.has_jumped |= trip.leg is Leg.FAR and record.value < trip.mark
        allowed = _TRIP_SHARE * (self._plan.max_evals or math.inf)
        if self.state.evaluations - trip.began_at > allowed:
            self._come_back(trip)
        elif len(descents):
            return
        elif trip.leg is Leg.INSIDE:
            trip.bar, trip.from_best = min(trip.bar, trip.from_best), math.inf
            self._begin_leg(trip, Leg.OUTSIDE)
        elif record.value < trip.mark and self._held(record.bests[-1].x, self.box).any():
            self._begin_leg(trip, Leg.OUTSIDE)
        elif trip.looks_far and not self._gained(trip) > _LARGE:
            self._begin_leg(trip, Leg.SCREEN)
        else:
            self._come_back(trip)

    def _gained(self, trip: Trip) -> float:
        """By what is not noise, and so calls for a new search; or else 0."""
        record = self.state.record
        is_out = self._held(record.bests[-1].x) & ~self._bounds.is_noise
        return trip.bar - record.value if is_out.any() else 0.0

    def _come_back(self, trip: Trip) -> None:
        own, state, record = self._own, self.state, self.state.record
        own.trip, own.stop, own.examined = None, trip.stop, record.value
        x = record.bests[-1].x
        if record.value < trip.before and trip.from_best <= record.value + _SAME:
            own.carried.append((trip.before, record.value))
        has_room = state.evaluations <= (self._plan.max_evals or math.inf) / 2
        if self._gained(trip) > _LARGE and has_room and own.restarts < _MOST_RESTARTS:
            own.box, own.guess, own.began_at = self._box_for_method(x), x, state.evaluations
            own.restarts, own.stop, own.carried = own.restarts + 1, None, []
            self._adopt_box()
            state.method = self._method.start(self._search)

    def _box_for_method(self, x: Floats) -> Floats:
        """The same quantity gets the same bounds in all groups. Noise is left to the trips."""
        bounds, roles = self._bounds, self._problem.roles
        box = bounds.around(x)
        box[0] = np.where(bounds.is_noise, bounds.first[0], box[0])
        for role in np.unique(roles) if roles is not None else ():
            own = roles == role
            box[:, own] = [[box[0, own].min()], [box[1, own].max()]]
        return np.clip(box, *bounds.outer)

    def _adopt_box(self) -> None:
        own = self._own
        if own.box is not None and own.guess is not None:
            space = Space(self._problem.within(own.box), logarithms=self._plan.scale == "auto")
            guess = space.encode(own.guess)
            self._search = replace(self._search, space=space, guess=guess, began_at=own.began_at)

    def _far_points(self, trip: Trip) -> list[Floats]:
        """The origin, and then each kind. They are the same whenever this is asked."""
        space = self._trip_search.space
        rng = np.random.default_rng([self._plan.seed, self._index, trip.began_at])
        origin = space.encode(trip.origin)
        low, high = space.encode(self._bounds.first)
        moves = space.log & (space.lower < low)
        if self._search.inner is not None:
            moves &= ~self._search.inner
        axes = np.eye(space.size, dtype=bool)[rng.permutation(np.flatnonzero(moves))[:_MOST_AXES]]
        ends = [end for far in _BEYOND for end in (low - far, high + far)]
        singles = np.concatenate([np.where(axes, end, origin) for end in ends])
        shifts = np.array([sign * far for far in _SHIFTS for sign in (-1, 1)])[:, None] * moves
        shifted = np.concatenate(
            [origin + shifts, np.where(moves, (low + high) / 2, origin) + shifts]
        )
        reach = _RANDOM_REACH * moves
        drawn = rng.uniform(low - reach, high + reach, (_RANDOM_POINTS, space.size))
        kinds = [singles, shifted, drawn[::2], drawn[1::2]] if moves.any() else []
        return [origin[None], *map(space.clip, kinds)]

    def _chosen(self, trip: Trip, answer: Answer) -> Floats:
        """The best of each kind of far point, unless it is no more than the origin once again."""
        search, reference = self._search, answer.values[0]
        is_cheap = search.space.size <= _MOST_FOR_SEARCHES and search.sample is None
        is_cheap &= (search.budget or math.inf) >= _LEAST_BUDGET
        limit = math.inf if is_cheap else reference - _LEAST_ELSEWHERE
        values = np.where(np.abs(answer.values - reference) < _SAME, np.inf, answer.values)
        ends = np.cumsum([len(kind) for kind in self._far_points(trip)])
        best = [a + int(values[a:b].argmin()) for a, b in pairwise(ends)]
        return answer.points[[i for i in best if values[i] < limit]]

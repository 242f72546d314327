"""Profile likelihoods. Both sides of all profiles advance together, so the lanes stay full."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from kinetune.analysis.frames import Columns, frame_of
from kinetune.analysis.limits import Deadline, OutOfTime, is_likelihood, quantile_for
from kinetune.analysis.profile_limits import notes_on, rise_for_few_values
from kinetune.analysis.profile_side import BOUND, CROSSED, ProfileSide, spread
from kinetune.analysis.refits import Refits
from kinetune.analysis.uncertainty import unused_parameters
from kinetune.errors import InputError, SimulationError, suggestion
from kinetune.methods.shared.space import Space
from kinetune.model.arrays import Floats, Ints
from kinetune.problem.base import Order, Problem, ScoreOptions, Scores
from kinetune.run.checks import Survey

# A fall of the objective by more than this is a better optimum, and not noise.
_BETTER = 0.01
# Limits on the time, by judgement: new beginnings from a better optimum, searches without
# derivatives beyond a jump, and the steps of the search for one point.
_MOST_RESTARTS = 10
_MOST_SPREADS = 5
_ITERATIONS = 150
# A bound holds a profile up if the objective would fall by this much for a decade beyond it.
_STEEP = 2.0


@dataclass(frozen=True, eq=False)
class Profile:
    """The least `objectives` with the parameter held at each of `values`.

    lower, upper: the interval; NaN at an end that is not known. It spans all optima within the
        threshold, so the profile may rise above that between them.
    lower_end, upper_end: "threshold", "bound" if the profile stays below the threshold up to the
        bound, "failed" if solves fail before either, or "unfinished".
    """

    lower: float
    upper: float
    lower_end: str
    upper_end: str
    values: Floats = field(repr=False)
    objectives: Floats = field(repr=False)


@dataclass(frozen=True, eq=False)
class Profiles(Mapping[str, Profile]):
    """A Profile for each id, around the optimum at `objective` and `parameters`.

    improved: that optimum is better than the fit's, which was therefore not the best.
    threshold: the objective at which an interval ends.
    interrupted: Ctrl-C ended the work.
    notes: reasons to doubt the intervals, in words.
    """

    _profiles: dict[str, Profile]
    level: float
    threshold: float
    objective: float
    parameters: dict[str, float] = field(repr=False)
    improved: bool
    interrupted: bool = field(repr=False)
    notes: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> Profile:
        return self._profiles[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._profiles)

    def __len__(self) -> int:
        return len(self._profiles)

    def to_frame(self) -> Any:
        return frame_of(self.columns())

    def over(self, older: "Profiles | None") -> "Profiles":
        """With the older profiles of other parameters, if they are around the same optimum."""
        if older is None or older.level != self.level:
            return self
        gaps = older.objective - self.objective, older.threshold - self.threshold
        if max(map(abs, gaps)) > _BETTER:
            return self
        both = older._profiles | self._profiles
        ordered = {name: both[name] for name in self.parameters if name in both}
        notes = self.notes + (older.notes if len(both) > len(self) else ())
        return replace(self, _profiles=ordered, notes=tuple(dict.fromkeys(notes)))

    def columns(self) -> Columns:
        members = ("lower", "upper", "lower_end", "upper_end")
        return {
            "parameter": list(self),
            "value": [self.parameters[name] for name in self],
            **{member: [getattr(p, member) for p in self.values()] for member in members},
        }


def profiles_of(
    problem: Problem,
    x: Floats,
    names: Sequence[str] | str | None = None,
    level: float = 0.95,
    max_time: float | None = None,
    workers: int | None = None,
    on_progress: Callable[[str], None] | None = None,
    survey: Survey | None = None,
) -> Profiles:
    """`survey` has the other optima, whose valleys a profile from x would not reach."""
    quantile, deadline = quantile_for(problem, level), Deadline(max_time)
    options = ScoreOptions(workers, poll=deadline)
    profiler = _Profiler(problem, x, survey or Survey(), options, on_progress)
    chosen = _coordinates(problem, profiler.space, names)
    interrupted, rise = False, None
    try:
        with threadpool_limits(limits=1, user_api="blas"):
            if rise := rise_for_few_values(problem, x, level, options):
                quantile = math.sqrt(2 * rise)
            profiler.run(list(chosen.values()), quantile)
    except OutOfTime:
        pass
    except KeyboardInterrupt:
        interrupted = True
    # If the work was cut short, an end that is known to be too early becomes unfinished.
    profiler.reopened()
    point, value = profiler.optimum
    best = profiler.space.decode(point[None])[0]
    jumping = [name for name, coordinate in chosen.items() if profiler.jumps(coordinate)]
    return Profiles(
        {name: profiler.profile(coordinate, quantile) for name, coordinate in chosen.items()},
        level=level,
        threshold=value + quantile**2 / 2,
        objective=value,
        parameters=dict(zip(problem.parameter_ids, best.tolist(), strict=True)),
        improved=_is_better(value, profiler.fitted),
        interrupted=interrupted,
        notes=tuple(notes_on(problem, survey, jumping, rise)),
    )


def _is_better(value: float, than: float, fall: float = _BETTER) -> bool:
    return value < than - max(fall, 1e-6 * abs(than))


def _coordinates(problem: Problem, space: Space, names: Any) -> dict[str, int]:
    free = [problem.parameter_ids[i] for i in space.free]
    known = {name: i for i, name in enumerate(free) if not space.integer[i]}
    if names is None:
        return known
    wanted = [n.strip() for n in (names.split(",") if isinstance(names, str) else map(str, names))]
    if unknown := [name for name in wanted if name not in known]:
        lines = (f"{n} is not an estimated real parameter{suggestion(n, known)}" for n in unknown)
        raise InputError("\n".join(lines))
    return {name: known[name] for name in wanted}


class _Profiler:
    def __init__(
        self,
        problem: Problem,
        x: Floats,
        survey: Survey,
        options: ScoreOptions,
        on_progress: Callable[[str], None] | None,
    ):
        self._problem, self._options, self._on_progress = problem, options, on_progress
        self.space = Space(problem)
        self.fitted = float(problem.score(x[None], Order.VALUE, ScoreOptions()).values[0])
        if not math.isfinite(self.fitted):
            raise SimulationError("the objective is not finite at the fitted parameters")
        self.optimum = self.space.encode(x), self.fitted
        self._walks: dict[tuple[int, int], ProfileSide] = {}
        # The other optima, and the walks from them. After a restart the fit's is one of them.
        self._others = [(self.space.encode(o.x), o.objective) for o in survey.within(math.inf)]
        self._branches: dict[int, list[tuple[ProfileSide, ProfileSide]]] = {}
        # The points below the threshold that any walk has met, with their values.
        self._inside: list[tuple[Floats, float]] = []
        self._flat: set[int] = set()
        if is_likelihood(problem):
            unused = set(unused_parameters(problem))
            free = [problem.definition.estimated[i] for i in self.space.free]
            self._flat = {i for i, p in enumerate(free) if p.id in unused and not p.objective_prior}

    def run(self, coordinates: list[int], quantile: float) -> None:
        """A profile that falls below the optimum gives a new one, and all begin again there.

        Each restart needs twice the fall of the last, so that a long shallow valley has an end.
        Passing over a small fall only widens the intervals.
        """
        for restart in range(_MOST_RESTARTS + 1):
            self._walks, self._branches = {}, {}
            refits = self._refits()
            refits.add(0, self.optimum[0])
            for ended in refits.results():
                if ended.value < self.optimum[1]:
                    self.optimum = ended.point, ended.value
            start = self.optimum
            if self._walk_all(coordinates, quantile, _BETTER * 2**restart):
                return
            if self._others and not restart:
                self._others.append(start)
            self._show(f"a better optimum, {self.optimum[1]:.8g} (restart {restart + 1})")

    def _walk_all(self, coordinates: list[int], quantile: float, fall: float) -> bool:
        deviations = self._deviations()
        sides = [(i, sign) for i in coordinates if i not in self._flat for sign in (-1, 1)]
        walks = [
            ProfileSide(self.space, i, s, self.optimum, quantile, deviations[i]) for i, s in sides
        ]
        self._walks, self._inside = dict(zip(sides, walks, strict=True)), []
        threshold, spreads = self.optimum[1] + quantile**2 / 2, 0
        for other in self._others:
            if other[1] < threshold:
                reach = math.sqrt(2 * (threshold - other[1]))
                for i in dict.fromkeys(i for i, _ in sides):
                    down, up = (
                        ProfileSide(self.space, i, s, other, reach, deviations[i]) for s in (-1, 1)
                    )
                    self._branches.setdefault(i, []).append((down, up))
        branches = [walk for pairs in self._branches.values() for pair in pairs for walk in pair]
        if branches and not self._finish(branches, threshold, fall, shares=False):
            return False
        while walks:
            if not self._finish(walks, threshold, fall):
                return False
            # A local search cannot slide along a jump, so the region may go on beside it.
            if spreads < _MOST_SPREADS and any(walk.ends_at_jump for walk in walks):
                known = np.array([self.optimum[0], *(point for point, _ in self._inside)])
                self._inside += spread(self.space, known, threshold, self._objective)
                spreads += 1
            walks = self.reopened()
        return True

    def reopened(self) -> list[ProfileSide]:
        """The walks that ended too early, as at a kink, beyond which another found a way."""
        if not self._inside:
            return []
        points, values = (np.array(part) for part in zip(*self._inside, strict=True))
        return [walk for walk in self._walks.values() if walk.reopen(points, values)]

    def _finish(
        self, walks: list[ProfileSide], threshold: float, fall: float, shares: bool = True
    ) -> bool:
        """False if one of them meets a better optimum. Walks of one valley share what they meet."""
        refits, total = self._refits(), max(len(self._walks), len(walks))

        def advance(tag: int) -> int:
            start = walks[tag].next_start()
            if start is not None:
                refits.add(tag, start, walks[tag].coordinate)
            return start is None

        left = len(walks) - sum(map(advance, range(len(walks))))
        for ended in refits.results():
            if _is_better(ended.value, self.optimum[1], fall):
                self.optimum, self._walks, self._branches = (ended.point, ended.value), {}, {}
                return False
            if shares and ended.value < threshold:
                self._inside.append((ended.point, ended.value))
            walks[ended.tag].take(ended.point, ended.value)
            left -= advance(ended.tag)
            self._show(f"{total - left} of {total} sides of profiles done")
        return True

    def _deviations(self) -> Floats:
        """Each coordinate's standard deviation with the others held: a safe size of first step."""
        space, fallback = self.space, self.space.width / 1000
        if self._problem.highest_order is not Order.GAUSS_NEWTON:
            return fallback
        x = space.decode(self.optimum[0][None])
        matrix = self._problem.score(x, Order.GAUSS_NEWTON, self._options).gauss_newton
        assert matrix is not None
        with np.errstate(all="ignore"):
            deviations = np.diag(space.chain(x, matrix, axes=(2, 1))[0]) ** -0.5
        return np.where(deviations > 0, deviations, fallback)

    def _scored(self, x: Floats, _: Ints | None, order: Order) -> Scores:
        assert self._options.poll is not None
        self._options.poll()
        return self._problem.score(x, order, self._options)

    def _objective(self, points: Floats) -> Floats:
        return self._scored(self.space.decode(points), None, Order.VALUE).values

    def _refits(self) -> Refits:
        return Refits(self._problem, self._scored, self.optimum[1], _ITERATIONS)

    def _show(self, text: str) -> None:
        if self._on_progress:
            self._on_progress(text)

    def profile(self, coordinate: int, quantile: float) -> Profile:
        space, (point, value) = self.space, self.optimum

        def values(places: Sequence[float]) -> Floats:
            points = np.tile(point, (len(places), 1))
            points[:, coordinate] = places
            return space.decode(points)[:, space.free[coordinate]]

        if coordinate in self._flat:
            along = values([space.lower[coordinate], point[coordinate], space.upper[coordinate]])
            return Profile(float(along[0]), float(along[2]), BOUND, BOUND, along, np.full(3, value))
        down, up = (
            self._walks.get((coordinate, sign))
            or ProfileSide(space, coordinate, sign, self.optimum, quantile, 1.0)
            for sign in (-1, 1)
        )
        pairs = [(down, up), *self._branches.get(coordinate, ())]
        # An end that is not known may lie beyond all others.
        downs, ups = zip(*pairs, strict=True)
        down = min(downs, key=lambda w: np.nan_to_num(w.crossing, nan=-np.inf))
        up = max(ups, key=lambda w: np.nan_to_num(w.crossing, nan=np.inf))
        crossings, ends = [down.crossing, up.crossing], [down.end, up.end]
        for side, (walk, bounds) in enumerate([(down, space.lower), (up, space.upper)]):
            if walk.end == CROSSED and self._leans_on_default_bound(walk):
                crossings[side], ends[side] = bounds[coordinate], BOUND
        lower, upper = values(crossings).tolist()
        places, objectives = _lowest_of(pairs)
        return Profile(lower, upper, ends[0], ends[1], values(places.tolist()), objectives)

    def _leans_on_default_bound(self, walk: ProfileSide) -> bool:
        """Whether it rises only because another parameter has met a bound that nobody chose."""
        space, point, bounds = self.space, walk.points[-1], self._problem.default_bounds
        if bounds is None:
            return False
        held = (bounds.first != bounds.outer)[:, space.free] & ~bounds.is_noise[space.free]
        held &= np.abs(point - [space.lower, space.upper]) < 1e-6 * space.units
        held[:, walk.coordinate] = False
        if not held.any():
            return False
        x = space.decode(point[None])
        gradients = self._problem.score(x, Order.GRADIENT, ScoreOptions()).gradients
        assert gradients is not None
        falls = np.array([[1], [-1]]) * space.chain(x, gradients) * space.units
        return bool((falls[held] > _STEEP).any())

    def jumps(self, coordinate: int) -> bool:
        walks = [self._walks.get((coordinate, sign)) for sign in (-1, 1)]
        return any(walk and walk.end == CROSSED and walk.ends_at_jump for walk in walks)


def _lowest_of(pairs: list[tuple[ProfileSide, ProfileSide]]) -> tuple[Floats, Floats]:
    """The places and values of the valleys' profiles, where no other valley lies lower."""
    curves = []
    for down, up in pairs:
        along = [point[up.coordinate] for point in down.points[:0:-1] + up.points]
        curves.append((np.array(along), np.array(down.values[:0:-1] + up.values)))
    places, values = (np.concatenate(part) for part in zip(*curves, strict=True))
    if len(curves) == 1:
        return places, values
    lowest = np.min([np.interp(places, *curve, np.inf, np.inf) for curve in curves], axis=0)
    kept = np.flatnonzero(values <= lowest)
    order = kept[np.unique(places[kept], return_index=True)[1]]
    return places[order], values[order]

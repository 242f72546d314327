"""A pool of trust-region searches that race each other, with a new start wherever one ends.

The method is this project's own; docs/auto.md describes it and what was tried. Each ask is a turn:

- descend: a step of all searches, and candidates for the free places (`starts`). Slow searches are
  ended (`race`), and where one ends it competes for the `elite`, from which later starts derive;
- evolve: a generation of CMA-ES, when that has had less than its share of the work (`allocation`);
- polish: the best optimum is refined with more exact derivatives.

The constants were chosen by judgement.
"""

import math
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from kinetune.methods.auto import race
from kinetune.methods.auto.allocation import Allocation, derivative_cost, resolution
from kinetune.methods.auto.elite import NO_PARENT, Elite
from kinetune.methods.auto.starts import CANDIDATES, StartKind, candidates
from kinetune.methods.auto.stopping import own_stop
from kinetune.methods.cmaes.method import Cmaes, CmaesState
from kinetune.methods.shared.local.optima import Optima
from kinetune.methods.shared.local.trust_region import Descents, TrustRegion
from kinetune.methods.shared.protocol import Answer, Ask, Method, Stop
from kinetune.methods.shared.search import Search
from kinetune.methods.shared.settings import setting
from kinetune.problem.arrays import Bools, Floats, Ints
from kinetune.problem.base import Order

# The usual shares of the work, by StartKind. Without derivatives local searches are costly.
_SHARES = np.array([0.3, 0.25, 0.2, 0.2, 0.05])
_SHARES_WITHOUT_DERIVATIVES = np.array([0.1, 0.15, 0.05, 0.05, 0.65])
_POPULATION, _FIRST_HANDOVER = 64, 32  # of CMA-ES, and its generations before it gives a start
_COSTLY_POOL, _SMALLEST_POOL, _FIRST_POOL, _LARGEST_POOL = 2, 4, 8, 256
_POOL_OPERATIONS = 6e5  # the pool grows quickly until its derivatives cost this much
_ENDED_PER_PLACE = 6  # and after that by one place for so many searches that have ended
# Steps that the guess takes before random starts join it. It may well be near the optimum, and
# solves far from there can cost ten times as much. In a tiny model the others cost next to nothing.
_HEAD_START = 6
_ELITE_BYTES = 64e6  # for its matrices, which every checkpoint holds
_FIRST_POLISH = 32  # searches that have ended
_POLISH_RADIUS, _POLISH_ITERATIONS = 0.1, 40
_LAST_PART = 0.1  # of the budget, in which the last polish begins
# On a plateau, a decade or a quarter of the range changes the objective by less than this.
_FLAT_CURVATURE = 1e-6
# A matrix with entries beyond this has overflowed, or would when `starts` uses it.
_LARGEST_CURVATURE = 1e300


class Turn(Enum):
    DESCEND = auto()
    EVOLVE = auto()
    POLISH = auto()


@dataclass
class PortfolioState:
    """
    proposed: the tags of the starts whose candidates are in the open ask.
    evolved, evolved_value: the best point of CMA-ES since it last handed one over.
    polish: a search with exact derivatives from the best optimum, whose value was `polished`.
    head_start: the steps for which the search from the guess still runs alone.
    """

    descents: Descents
    elite: Elite
    evolution: CmaesState
    polish: Descents
    allocation: Allocation = field(default_factory=Allocation)
    optima: Optima = field(default_factory=Optima)
    turn: Turn = Turn.DESCEND
    proposed: list[int] = field(default_factory=list)
    evolved: Floats | None = None
    evolved_value: float = math.inf
    polished: float = math.inf
    polished_at: int = 0
    is_ending: bool = False
    head_start: int = 0


@dataclass(frozen=True)
class Portfolio(Method[PortfolioState]):
    local: TrustRegion = field(default_factory=lambda: TrustRegion(rough=True, calibrate=True))
    evolution: Cmaes = field(default_factory=Cmaes)
    together: int | None = setting(None, "local searches at a time", least=1, most=4096)
    elite: int = setting(8, "local optima kept as parents of new starts", least=2, most=1000)
    repeats: int = setting(3, "without a budget, random starts that must end at the best", least=1)
    persistence: float = setting(1.0, "scales how long it then goes on without a gain", above=0)

    def start(self, search: Search) -> PortfolioState:
        none, n = np.zeros((0, search.space.size)), search.space.size
        evolution = self.evolution.start(search)
        # Without the incumbent it could converge on a worse optimum than the trial's. As the
        # offspring of an empty place in the elite, that is no independent start.
        known = none if search.incumbent is None else search.incumbent[None]
        descents = self.local.start_at(known, race.tag_for(StartKind.SLOPPY, 0))
        polish = self.local.start_at(none)
        members = min(self.elite, max(2, int(_ELITE_BYTES / (8 * n * n))))
        return PortfolioState(descents, Elite.empty(members, n), evolution, polish)

    def ask(self, state: PortfolioState, search: Search) -> Ask | Stop:
        leading = state.descents.values.min(initial=math.inf)
        stop = own_stop(state.allocation, leading, search, self.repeats, self.persistence)
        best = state.allocation.best
        if stop and state.evolved_value < best - resolution(search, best):
            _hand_over(state, self.local)
            stop = None
        is_late = search.budget is not None and search.spent >= (1 - _LAST_PART) * search.budget
        self._begin_polish(state, is_ending=is_late or stop is not None)
        if len(state.polish):
            state.turn = Turn.POLISH
            return self._polisher(state).ask(state.polish, search)
        if stop:
            return stop
        state.turn = Turn.DESCEND
        if state.descents.moved.any():
            return self.local.ask(state.descents, search)
        usual = _SHARES_WITHOUT_DERIVATIVES if search.order is Order.VALUE else _SHARES
        shares, work = state.allocation.shares(usual), state.allocation.work
        may_evolve = state.allocation.ended or search.order is Order.VALUE
        if may_evolve and work[StartKind.EVOLVED] < shares[StartKind.EVOLVED] * work.sum():
            state.turn = Turn.EVOLVE
            ask = self._cmaes(search).ask(state.evolution, replace(search, unlimited=False))
            return replace(ask, hierarchical=self.local.calibrate) if isinstance(ask, Ask) else ask
        trials = [self.local.ask(state.descents, search).points] if len(state.descents) else []
        points = np.concatenate(trials + self._propose(state, search, shares))
        return Ask(points, hierarchical=self.local.calibrate)

    def local_optima(self, state: PortfolioState) -> Optima:
        return state.optima

    def tell(self, state: PortfolioState, search: Search, answer: Answer) -> None:
        if state.turn is Turn.POLISH:
            self._polisher(state).tell(state.polish, search, answer)
            for value in state.polish.remove(state.polish.finished).values:
                state.polished = min(state.polished, float(value))
        elif state.turn is Turn.EVOLVE:
            self._evolve(state, search, answer)
        elif state.descents.moved.any():
            _count_work(state, state.descents.tags[state.descents.moved], derivative_cost(search))
            self.local.tell(state.descents, search, answer)
            _collect_ended(state, search)
        else:
            self._step(state, search, answer)

    def _cmaes(self, search: Search) -> Cmaes:
        """Where local searches are cheap, CMA-ES serves to explore, with a large population."""
        if search.order is Order.VALUE or self.evolution.population:
            return self.evolution
        return replace(self.evolution, population=_POPULATION)

    def _polisher(self, state: PortfolioState) -> TrustRegion:
        exact = replace(self.local, rough=False, precise=state.is_ending)
        return replace(exact, radius=_POLISH_RADIUS, iterations=_POLISH_ITERATIONS)

    def _begin_polish(self, state: PortfolioState, is_ending: bool) -> None:
        """At the end, and less exactly now and then, since a time limit may come at any moment."""
        if len(state.polish):
            return
        if is_ending != state.is_ending:
            state.is_ending, state.polished = is_ending, math.inf
        values = np.append(state.elite.values, state.descents.values)
        best, ended = int(values.argmin()), state.allocation.ended
        is_due = best < len(state.elite.values) and ended >= max(
            _FIRST_POLISH, 2 * state.polished_at
        )
        if (is_ending or is_due) and values[best] < state.polished:
            point = np.concatenate([state.elite.points, state.descents.points])[best]
            state.polish = self._polisher(state).start_at(point[None])
            state.polished, state.polished_at = float(values[best]), ended

    def _propose(self, state: PortfolioState, search: Search, shares: Floats) -> list[Floats]:
        """Candidates for each free place among the local searches."""
        elite, together = state.elite, self.together or _pool_size(state.allocation.ended, search)
        is_guess = search.spent == search.began_at and search.guess is not None
        if is_guess and search.order is Order.GAUSS_NEWTON and _affordable(search) < _LARGEST_POOL:
            state.head_start = _HEAD_START
        elif not len(state.descents):
            state.head_start = 0
        can_breed = len(elite) >= max(len(elite.values) // 2, 2)
        odds = shares[: StartKind.EVOLVED if can_breed else StartKind.RANDOM + 1]
        groups, state.proposed = [], []
        for _ in range(search.at_once(1 if state.head_start else together) - len(state.descents)):
            kind = StartKind(search.rng.choice(len(odds), p=odds / odds.sum()))
            parent = NO_PARENT if kind is StartKind.RANDOM else int(elite.parents(1, search.rng)[0])
            groups.append(candidates(kind, elite, parent, search))
            state.proposed.append(race.tag_for(kind, parent))
        if is_guess:
            groups[0][:] = search.first_points(1)
        return groups

    def _step(self, state: PortfolioState, search: Search, answer: Answer) -> None:
        descents, tags = state.descents, np.array(state.proposed, np.int64)
        trials = len(answer.values) - CANDIDATES * len(tags)
        if trials:
            _count_work(state, descents.tags, trials / len(descents))
            self.local.tell(descents, search, answer.rows(slice(trials)))
            race.judge(descents, state.elite, resolution(search, float(descents.values.min())))
            _collect_ended(state, search)
            state.head_start = max(state.head_start - 1, 0)
        if len(tags):
            _count_work(state, tags, CANDIDATES)
            values = answer.values[trials:].reshape(-1, CANDIDATES)
            best = trials + CANDIDATES * np.arange(len(tags)) + values.argmin(axis=1)
            usable = answer.values[best] < np.inf
            new = self.local.start_at(answer.points[best[usable]], tags[usable])
            new.values = answer.values[best[usable]]
            descents.add(new)

    def _evolve(self, state: PortfolioState, search: Search, answer: Answer) -> None:
        """CMA-ES hands over its best point when its age is a power of two, and when a run ends."""
        _count_work(state, np.array([StartKind.EVOLVED]), len(answer.values))
        self._cmaes(search).tell(state.evolution, search, answer)
        best = int(answer.values.argmin())
        if answer.values[best] < state.evolved_value:
            state.evolved, state.evolved_value = answer.points[best], float(answer.values[best])
        gaussian = state.evolution.gaussian
        age = _FIRST_HANDOVER if gaussian is None else gaussian.generation
        if state.evolved is not None and age >= _FIRST_HANDOVER and age & (age - 1) == 0:
            _hand_over(state, self.local)


def _affordable(search: Search) -> float:
    """How many searches cost no more than Python's own time."""
    return _POOL_OPERATIONS / (search.operations * search.space.size)


def _pool_size(ended: int, search: Search) -> int:
    """Few searches at first, for easy problems; then enough to outweigh Python's own time."""
    if search.order is Order.VALUE:
        return 2
    wanted = max(min(_affordable(search), _FIRST_POOL + ended), ended / _ENDED_PER_PLACE)
    # A costly derivative fills the cores by itself, and fewer searches each get deeper sooner.
    size = _SMALLEST_POOL if _affordable(search) >= 1 else _COSTLY_POOL
    while 2 * size <= min(wanted, _LARGEST_POOL):
        size *= 2
    return size


def _count_work(state: PortfolioState, tags: Ints, each: float) -> None:
    counts = np.bincount(tags % len(StartKind), minlength=len(StartKind))
    state.allocation.count(each * counts.astype(float))


def _on_plateaus(ended: Descents, search: Search) -> Bools:
    """Where nothing but scales and noise has an effect. Equal ends there confirm no optimum."""
    if search.order is not Order.GAUSS_NEWTON:
        return ~ended.gradients.any(axis=1) & (ended.iterations == 0)
    searched = ended.curvatures if search.inner is None else ended.curvatures[:, ~search.inner]
    return (searched.max(axis=1, initial=0.0) < _FLAT_CURVATURE) & (searched.size > 0)


def _hand_over(state: PortfolioState, local: TrustRegion) -> None:
    assert state.evolved is not None
    new = local.start_at(state.evolved[None], race.tag_for(StartKind.EVOLVED, NO_PARENT))
    new.values[0] = state.evolved_value
    state.descents.add(new)
    state.evolved, state.evolved_value = None, math.inf


def _collect_ended(state: PortfolioState, search: Search) -> None:
    if not state.descents.finished.any():
        return
    ended = state.descents.remove(state.descents.finished)
    flat = _on_plateaus(ended, search)
    state.optima.note_places(ended.points, ended.values, search)
    for i, value in enumerate(ended.values.tolist()):
        kind, parent = race.lineage(int(ended.tags[i]))
        same = resolution(search, min(state.allocation.best, value))
        matrix = ended.models[i, 0 if search.order is Order.GAUSS_NEWTON else 1]
        if not np.abs(matrix).max() < _LARGEST_CURVATURE:
            matrix = np.zeros_like(matrix)
        improved = state.elite.offer(ended.points[i], value, matrix, parent, same)
        state.allocation.note(kind, value, improved, same, bool(flat[i]))
        if parent == NO_PARENT:
            state.optima.note(ended.values[i : i + 1])

"""For very many like experiments: search a sample of them, and finish on all.

1. `portfolio` searches the sample until it stops by its own rule.
2. The best distinct optima of the sample are refined on all the data.
3. The sample is asked whether it agrees with the winner. If it does not, or if there is budget
   left, `portfolio` searches all the data, beginning there.
"""

import math
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from kinetune.methods.auto import race
from kinetune.methods.auto.allocation import resolution
from kinetune.methods.auto.portfolio import Portfolio, PortfolioState
from kinetune.methods.shared.local.optima import TWINS, Optima, distances
from kinetune.methods.shared.local.trust_region import Descents, TrustRegion
from kinetune.methods.shared.protocol import Answer, Ask, Method, Stop
from kinetune.methods.shared.search import Search
from kinetune.problem.arrays import Floats

# All by judgement. So many optima are refined, from this radius. The sample gets this share of a
# budget, and its best point is scored on all the data whenever the work has grown by this factor,
# so that a fit that is cut short has a result.
_REFINED, _RADIUS, _BUDGET_SHARE, _GROWTH = 4, 0.25, 0.7, 2
_NEGLIGIBLE = 1e-4  # a gain in log-likelihood
# A log-likelihood falls by half a unit for each parameter by chance, and by up to as many times
# that as an experiment has measurements, if these err together. This allows for bad luck.
_SPARE_PARAMETERS = 5


class Stage(Enum):
    SAMPLE = auto()
    GLANCE = auto()  # at the sample's best point on all the data
    REFINE = auto()
    CONFIRM = auto()
    WHOLE = auto()


@dataclass
class SampledState:
    """
    leader, leading: the sample's best point and value.
    refining, origins: the searches on all the data, and by their tags the sample's values.
    optima: as they turned out on all the data.
    """

    portfolio: PortfolioState
    refining: Descents
    leader: Floats
    leading: float = math.inf
    stage: Stage = Stage.GLANCE
    glanced_at: int = 0
    origins: list[float] = field(default_factory=list)
    optima: Optima = field(default_factory=Optima)
    stop: Stop | None = None


@dataclass(frozen=True)
class Sampled(Method[SampledState]):
    portfolio: Portfolio

    def start(self, search: Search) -> SampledState:
        refining = self._refiner.start_at(np.zeros((0, search.space.size)))
        return SampledState(self.portfolio.start(search), refining, search.first_points(1)[0])

    @property
    def _refiner(self) -> TrustRegion:
        return replace(self.portfolio.local, rough=False, radius=_RADIUS, tolerance=_NEGLIGIBLE)

    def ask(self, state: SampledState, search: Search) -> Ask | Stop:
        if state.stage is Stage.SAMPLE:
            is_late = search.spent > _BUDGET_SHARE * (search.budget or math.inf)
            ask = None if is_late else self.portfolio.ask(state.portfolio, _of_sample(search))
            if isinstance(ask, Ask):
                return replace(ask, on_sample=True)
            state.stop = ask
            self._begin_refining(state, search)
        if state.stage is Stage.REFINE:
            return self._refiner.ask(state.refining, search.absolute(state.refining.values.min()))
        if state.stage is not Stage.WHOLE:
            return Ask(
                state.leader[None], hierarchical=True, on_sample=state.stage is Stage.CONFIRM
            )
        if state.stop is not None and search.unlimited:
            assert search.sample is not None
            where = f"in a search of {search.sample.description}, whose optima were fitted to all"
            return Stop(state.stop.reason, f"{where}, {state.stop.message}")
        return self.portfolio.ask(state.portfolio, search)

    def tell(self, state: SampledState, search: Search, answer: Answer) -> None:
        if state.stage is Stage.GLANCE:
            state.stage, state.glanced_at = Stage.SAMPLE, search.spent
        elif state.stage is Stage.SAMPLE:
            best = int(answer.values.argmin())
            if answer.gradients is None and answer.values[best] < state.leading:
                state.leader, state.leading = answer.points[best].copy(), float(answer.values[best])
            self.portfolio.tell(state.portfolio, _of_sample(search), answer)
            if search.spent > _GROWTH * state.glanced_at:
                state.stage = Stage.GLANCE
        elif state.stage is Stage.REFINE:
            self._refine(state, search, answer)
        elif state.stage is Stage.CONFIRM:
            if not answer.values[0] <= state.leading + _chance(search):
                state.stop = None
            state.stage = Stage.WHOLE
            state.portfolio = self.portfolio.start(replace(search, incumbent=state.leader))
        else:
            self.portfolio.tell(state.portfolio, search, answer)

    def local_optima(self, state: SampledState) -> Optima:
        later = [state.portfolio.optima] if state.stage is Stage.WHOLE else []
        return Optima.joined([state.optima, *later])

    def _begin_refining(self, state: SampledState, search: Search) -> None:
        """The best, and then each time the one that is farthest from those chosen."""
        elite = state.portfolio.elite
        ends = [*state.portfolio.optima.places, *zip(elite.values, elite.points, strict=True)]
        ends = [(state.leading, state.leader)] + [
            (value, point) for value, point in ends if value < state.leading + _chance(search)
        ]
        points, chosen = np.array([point for _, point in ends]), [0]
        # One that is as good goes before one that is merely far.
        weights = 1 / (1 + np.array([value for value, _ in ends]) - state.leading)
        while len(chosen) < _REFINED:
            gaps = distances(points[:, None], points[chosen], search.space.log).min(axis=1)
            scores = np.where(gaps < TWINS, 0.0, np.minimum(gaps, 1.0) * weights)
            if not scores.max() > 0:
                break
            chosen.append(int(scores.argmax()))
        state.stage, state.origins = Stage.REFINE, [float(ends[i][0]) for i in chosen]
        state.refining = self._refiner.start_at(points[chosen], np.arange(len(chosen)))

    def _refine(self, state: SampledState, search: Search, answer: Answer) -> None:
        refining = state.refining
        self._refiner.tell(refining, search.absolute(state.refining.values.min()), answer)
        best = min([*refining.values, *(value for value, _ in state.optima.places)])
        if answer.gradients is None:
            race.end_laggards(refining, best + 1)
        ended = refining.remove(refining.finished)
        state.optima.note_places(ended.points, ended.values, search)
        starts, same = state.portfolio.optima, resolution(_of_sample(search), state.leading)
        for tag, value in zip(ended.tags.tolist(), ended.values.tolist(), strict=True):
            # The random starts that ended where this search began count as having ended with it.
            led_here = np.abs(starts.values - state.origins[tag]) <= same
            state.optima.note(np.full(np.count_nonzero(led_here), value))
            starts.values = starts.values[~led_here]
        if not len(refining):
            state.stage, state.optima.count = Stage.CONFIRM, starts.count
            if state.optima.places:
                state.leader = min(state.optima.places, key=lambda place: place[0])[1].copy()
            else:
                state.stop = None


def _of_sample(search: Search) -> Search:
    """The first evaluation is the glance, and the portfolio takes the guess at none."""
    assert search.sample is not None
    operations, floor = search.sample.operations, search.sample.floor
    return replace(
        search, operations=operations, floor=floor, unlimited=True, spent=search.spent - 1
    )


def _chance(search: Search) -> float:
    """By how much the sample may prefer its own optimum to that of all the data."""
    assert search.sample is not None
    return search.sample.measurements_each * (search.space.size + _SPARE_PARAMETERS)

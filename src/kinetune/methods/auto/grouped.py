"""For groups, such as subjects or wells, that have most parameters to themselves.

A search of all parameters needs every group to be lucky at once. Here a *round* begins at random
values, the same for all groups, and then takes turns until a sweep gains nothing:

- a sweep (`sweep`) gives each group the best of several searches of its own parameters;
- a joint local search moves all parameters, the shared ones too.

Every other round first fits one set of values to all groups, for good shared parameters. A round
that ends elsewhere than the best is crossed with it, group by group.

The constants were chosen by judgement.
"""

import math
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from kinetune.methods.auto import race
from kinetune.methods.auto.allocation import resolution
from kinetune.methods.auto.portfolio import Portfolio
from kinetune.methods.auto.sweep import TIE, Sweep, typical
from kinetune.methods.shared.local.optima import Optima
from kinetune.methods.shared.local.trust_region import Descents, TrustRegion
from kinetune.methods.shared.protocol import Answer, Ask, Method, Stop, StopReason
from kinetune.methods.shared.search import Search
from kinetune.problem.arrays import Bools, Floats, Ints

_DRAWS, _POOLED_STARTS, _STARTS = 32, 4, 6
_POOLED = TrustRegion(iterations=40, tolerance=1e-3, calibrate=True)
_JOINT = TrustRegion(radius=0.25, iterations=40, tolerance=1e-4, calibrate=True)
_POLISH = replace(_JOINT, iterations=100, tolerance=1e-6, precise=True)
_LAG = 100.0  # in log-likelihood, what a search for a twin may be behind
_MOST_SWEEPS = 12  # in a round
# Beyond this size, a joint search is left out if only scales and noise are shared.
_MOST_FOR_JOINT = 100
# a and b of the a + b s rounds without a gain that end the fit, with s shared parameters.
_TO_CONVERGE, _TO_STALL = (2, 2), (10, 5)


class Step(Enum):
    DRAW = auto()
    POOL = auto()
    SWEEP = auto()
    CALIBRATE = auto()  # scales and noise get their best values
    JOIN = auto()
    POLISH = auto()


@dataclass
class GroupedState:
    """
    point, value, sweeps: of the round. `gain` is that of its last sweep.
    is_crossing: it goes on from earlier ends, and so confirms none.
    best, lowest, hits: the best end of any round, and how many rounds have reached it.
    """

    point: Floats
    best: Floats
    descents: Descents
    step: Step = Step.DRAW
    sweep: Sweep | None = None
    value: float = math.inf
    gain: float = math.inf
    sweeps: int = 0
    is_crossing: bool = False
    lowest: float = math.inf
    polished: float = math.inf
    hits: int = 0
    rounds: int = 0
    gained_at: int = 0
    optima: Optima = field(default_factory=Optima)


@dataclass(frozen=True)
class Grouped(Method[GroupedState]):
    """Of the portfolio it takes the settings for when to stop."""

    portfolio: Portfolio

    def start(self, search: Search) -> GroupedState:
        none = np.zeros((0, search.space.size))
        state = GroupedState(search.space.lower.copy(), none, _JOINT.start_at(none))
        if search.incumbent is not None:
            state.point, state.step, state.is_crossing = search.incumbent, Step.CALIBRATE, True
        return state

    def local_optima(self, state: GroupedState) -> Optima:
        return state.optima

    def ask(self, state: GroupedState, search: Search) -> Ask | Stop:
        if state.step is Step.SWEEP:
            assert state.sweep is not None
            # A limit may end the very first sweep, which should then leave what it has.
            kept_below = -math.inf if state.rounds or state.sweeps > 1 else math.inf
            return replace(state.sweep.ask(search), kept_below=kept_below)
        if state.step is Step.POLISH:
            return _POLISH.ask(state.descents, _absolute(state, search))
        if state.step is Step.DRAW:
            if stop := self._stop(state, search):
                return stop
            points = search.draw(_DRAWS)[:, _tied(search)]
            if not state.rounds and search.guess is not None:
                points[0] = search.first_points(1)[0]
            ask = Ask(search.space.clip(points), hierarchical=True)
        elif state.step is Step.CALIBRATE:
            ask = Ask(state.point[None], hierarchical=True)
        elif state.step is Step.POOL:
            ask = _POOLED.ask(state.descents, _pooled(state, search))
            ask = replace(ask, points=search.space.clip(ask.points[:, _pool_of(search)[1]]))
        else:
            ask = _JOINT.ask(state.descents, _absolute(state, search))
        # A twin of the best must not take its place by a rounding error.
        return replace(ask, kept_below=state.lowest - TIE)

    def tell(self, state: GroupedState, search: Search, answer: Answer) -> None:
        if state.step is Step.DRAW:
            self._begin_round(state, search, answer)
        elif state.step is Step.SWEEP:
            assert state.sweep is not None
            state.sweep.tell(search, answer)
            if state.sweep.is_done:
                _end_sweep(state, search, state.sweep)
        elif state.step is Step.CALIBRATE:
            state.point, state.value = answer.points[0], float(answer.values[0])
            is_settled = state.sweeps > 1 and state.gain < TIE
            if state.value < math.inf and _needs_joint(search) and not is_settled:
                state.step, state.descents = Step.JOIN, _JOINT.start_at(answer.points)
            else:
                self._go_on(state, search)
        elif state.step is Step.POOL:
            self._pool(state, search, answer)
        else:
            self._join(state, search, answer)

    def _stop(self, state: GroupedState, search: Search) -> Stop | None:
        if not search.unlimited:
            return None
        in_vain, shared = state.rounds - state.gained_at, int(shared_of(search).sum())
        short, long = (
            (a + b * shared) * self.portfolio.persistence for a, b in (_TO_CONVERGE, _TO_STALL)
        )
        assert search.groups is not None
        where = f"in a search of {len(search.groups):,} groups side by side"
        since = f"the last {in_vain:,} rounds found nothing better"
        if state.hits >= self.portfolio.repeats and in_vain >= short:
            reached = f"the best value was reached from {state.hits} random starts"
            return Stop(StopReason.CONVERGED, f"{where}, {reached}, and {since}")
        return Stop(StopReason.STALLED, f"{where}, {since}") if in_vain >= long else None

    def _begin_round(self, state: GroupedState, search: Search, answer: Answer) -> None:
        order = np.argsort(answer.values, kind="stable")
        if answer.values[order[0]] == np.inf:
            return
        state.point, state.value = answer.points[order[0]], float(answer.values[order[0]])
        state.sweeps, state.is_crossing = 0, False
        if state.rounds % 2 or not shared_of(search).any():
            _begin_sweep(state, search)
            return
        chosen = order[: search.at_once(_POOLED_STARTS)]
        if not state.rounds and search.guess is not None and 0 not in chosen:
            chosen[-1] = 0 if len(chosen) > 1 else chosen[-1]
        starts = answer.points[chosen][:, _pool_of(search)[0]]
        state.step, state.descents = Step.POOL, _POOLED.start_at(starts)

    def _pool(self, state: GroupedState, search: Search, answer: Answer) -> None:
        kept, places = _pool_of(search)
        own = Answer(answer.points[:, kept], answer.values)
        if answer.gradients is not None and answer.gauss_newton is not None:
            sums = np.eye(len(kept))[places]
            matrices = sums.T @ answer.gauss_newton @ sums
            own = replace(own, gradients=answer.gradients @ sums, gauss_newton=matrices)
        descents = state.descents
        _POOLED.tell(descents, _pooled(state, search), own)
        if descents.values.min() < state.value:
            best = int(descents.values.argmin())
            state.point = search.space.clip(descents.points[best, places])
            state.value = float(descents.values[best])
        if answer.gradients is None:
            race.end_laggards(descents, state.value - 1)
        descents.remove(descents.finished)
        if not len(descents):
            _begin_sweep(state, search)

    def _join(self, state: GroupedState, search: Search, answer: Answer) -> None:
        descents = state.descents
        local = _POLISH if state.step is Step.POLISH else _JOINT
        local.tell(descents, _absolute(state, search), answer)
        if state.step is Step.JOIN and answer.gradients is None and state.lowest < math.inf:
            race.end_laggards(descents, state.lowest)
        if not descents.finished[0]:
            return
        if state.step is Step.POLISH:
            if descents.values[0] < state.lowest:
                state.best, state.lowest = descents.points, float(descents.values[0])
            state.step, state.polished = Step.DRAW, state.lowest
            return
        if descents.values[0] < state.value:
            state.gain = max(state.gain, state.value - descents.values[0])
            state.point, state.value = descents.points[0], float(descents.values[0])
        self._go_on(state, search)

    def _go_on(self, state: GroupedState, search: Search) -> None:
        """With another sweep, or else the round has ended."""
        same = resolution(search, min(state.lowest, state.value))
        is_known = abs(state.value - state.lowest) <= same
        is_moving = state.gain > same and state.sweeps < _MOST_SWEEPS and state.value < math.inf
        if is_moving and not is_known:
            _begin_sweep(state, search)
            return
        former, point, value = state.best, state.point, state.value
        state.optima.note_places(point[None], np.array([value]), search)
        if not state.is_crossing:
            state.rounds += 1
            state.optima.note(np.array([value]))
        if value < state.lowest - same:
            state.hits, state.gained_at = 0, state.rounds
        state.hits += not state.is_crossing and value <= state.lowest + same and value < math.inf
        if value < state.lowest - TIE:
            state.best, state.lowest, other = point[None], value, former
        else:
            other = point[None]
        if len(former) and not (is_known or state.is_crossing):
            state.point, state.value, state.is_crossing = state.best[0], state.lowest, True
            state.sweeps = 1
            _begin_sweep(state, search, other)
        elif state.lowest < state.polished - TIE and _needs_joint(search):
            state.step, state.descents = Step.POLISH, _POLISH.start_at(state.best)
            state.value = state.lowest
        else:
            state.step = Step.DRAW


def _begin_sweep(state: GroupedState, search: Search, others: Floats | None = None) -> None:
    given = (state.best[:0] if others is None else others)[:, search.groups]
    starts = _STARTS if others is None else 0
    state.step, state.sweep = Step.SWEEP, Sweep.at(state.point, search, starts, given)
    state.sweeps += 1


def _end_sweep(state: GroupedState, search: Search, sweep: Sweep) -> None:
    """After the very first, every group also starts from a typical one, and so finds its twin."""
    state.point, gain = sweep.best(search)
    state.gain = gain + (state.gain if sweep.margin else 0.0)
    state.step, state.sweep = Step.CALIBRATE, None
    if not (state.rounds or state.sweeps > 1 or sweep.margin):
        blocks = state.point[search.groups]
        block = typical(blocks, search.space.units[search.groups][0])
        given = np.broadcast_to(block, (1, *blocks.shape))
        state.step, state.sweep = Step.SWEEP, Sweep.at(state.point, search, 0, given, _LAG)


def shared_of(search: Search) -> Bools:
    """The coordinates of no group, but for scales and noise."""
    shared = np.ones(search.space.size, bool) if search.inner is None else ~search.inner
    shared[search.groups] = False
    return shared


def _needs_joint(search: Search) -> bool:
    return search.space.size <= _MOST_FOR_JOINT or bool(shared_of(search).any())


def _tied(search: Search) -> Ints:
    """For each coordinate, the first group's copy of it. Scales and noise stay their own."""
    assert search.groups is not None
    own = np.arange(search.space.size)
    tied = own.copy()
    tied[search.groups] = search.groups[0]
    return tied if search.inner is None else np.where(search.inner, own, tied)


def _pool_of(search: Search) -> tuple[Ints, Ints]:
    """The coordinates that are left once tied, and the place of each coordinate among them."""
    kept, places = np.unique(_tied(search), return_inverse=True)
    return kept, places


def _absolute(state: GroupedState, search: Search) -> Search:
    return search.absolute(min(state.value, state.descents.values.min()))


def _pooled(state: GroupedState, search: Search) -> Search:
    return replace(_absolute(state, search), space=search.space.joined(_pool_of(search)[0][None]))

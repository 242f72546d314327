"""One seeded search: its budget, its stop rules, and which evaluations count.

Nothing here depends on how a request is cut into batches. That is why a trial's result does not
depend on the other trials, the workers, the lane width or an interruption.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from kinetune.methods.shared.local.optima import Optima
from kinetune.methods.shared.protocol import Answer, Ask, Method, Stop, StopReason
from kinetune.methods.shared.search import Search
from kinetune.methods.shared.space import Space
from kinetune.platforms import core_count
from kinetune.problem.arrays import Floats
from kinetune.problem.base import Order, Problem, Scores
from kinetune.run.audit import Audit, is_refuted, solved_tightly
from kinetune.run.interrupts import Interrupts
from kinetune.run.plan import Plan
from kinetune.run.record import Front, Point, Shortlist, TrialRecord
from kinetune.run.request import Request, answer_to, penalised, request_for, violations

# Without a budget, a trial gives up after so many evaluations that all fail, or after so many
# without a gain. By judgement: they are a last resort, and should not end a search that is slow.
_MOST_FAILED_AT_START, _MOST_IDLE, _MOST_IDLE_PER_PARAMETER = 2000, 100_000, 5000

T = TypeVar("T")


@dataclass
class TrialState:
    """`acceptance` is the accepted share of about the last 100 moves. It only sizes batches."""

    rng: np.random.Generator
    method: Any = None
    request: Request | None = None
    record: TrialRecord = field(default_factory=TrialRecord)
    evaluations: int = 0
    gradient_evaluations: int = 0
    failed: int = 0
    dropped: int = 0
    acceptance: float = 0.2
    on_target: bool = False
    audit: Audit = field(default_factory=Audit)
    widening: Any = None  # the state of `WideningTrial`


class Trial:
    def __init__(
        self,
        problem: Problem,
        space: Space,
        method: Method[Any],
        plan: Plan,
        index: int,
        state: TrialState | None = None,
    ) -> None:
        if problem.needs_polishing and not method.meets_constraints:
            from kinetune.methods.shared.polished import Polished

            method = Polished(method)
        self._problem, self._method, self._plan = problem, method, plan
        seed = np.random.SeedSequence(plan.seed, spawn_key=(index,))
        self.state = state or TrialState(
            np.random.default_rng(seed), audit=Audit.within(plan.max_evals)
        )
        self.stop: Stop | None = None
        self._search = Search(
            space=space,
            rng=self.state.rng,
            budget=plan.max_evals,
            unlimited=plan.unlimited,
            spent=self.state.evaluations,
            order=problem.highest_order,
            floor=problem.value_floor(),
            weights=problem.objective_weights,
            guess=_guess(problem, space) if plan.start == "nominal" else None,
            operations=problem.operations(),
            constrained=problem.needs_polishing,
            inner=space.of_parameters(problem.inner),
            threads=min(plan.workers or core_count(), core_count()),
            roles=space.of_parameters(problem.roles),
            groups=space.of_groups(problem.groups()),
            priors=problem.draw_starts,
            sample=problem.sample(),
        )
        if state is None:
            self.state.method = quietly(method.start, self._search)

    def next_request(self, interrupts: Interrupts) -> Request | None:
        """What the trial is waiting for, or None if it has stopped."""
        state, budget = self.state, self._plan.max_evals
        if state.on_target:
            self.stop = Stop(StopReason.TARGET, f"the target {self._plan.target:g} was reached")
        elif budget is not None and state.evaluations >= budget:
            self.stop = Stop(StopReason.MAX_EVALS, f"the {budget:,} evaluations were used")
        elif state.request is None:
            if isinstance(ask := self._ask(interrupts), Stop):
                self.stop = ask
            else:
                state.request = request_for(ask, self.asking_space, self._problem)
        return None if self.stop else state.request

    def _ask(self, interrupts: Interrupts) -> Ask | Stop:
        ask = self._stalled() or quietly(self._method.ask, self.state.method, self._search)
        if isinstance(ask, Stop) and self._starts_again(interrupts):
            ask = quietly(self._method.ask, self.state.method, self._search)
        return ask

    def _tell(self, answer: Answer) -> None:
        quietly(self._method.tell, self.state.method, self._search, answer)

    @property
    def space(self) -> Space:
        """The method's."""
        return self._search.space

    @property
    def asking_space(self) -> Space:
        """That of the open request."""
        return self._search.space

    @property
    def box(self) -> Floats | None:
        """The bounds of the open request, (2, n), where they are not the problem's."""
        return None

    def local_optima(self) -> Optima:
        return self._method.local_optima(self.state.method)

    def next_points(self, request: Request, most: int) -> Floats:
        if self._plan.max_evals is not None:
            most = min(most, self._plan.max_evals - self.state.evaluations)
        return request.x[request.done : request.done + most]

    def take(
        self, request: Request, scores: Scores, seconds: float, interrupts: Interrupts
    ) -> None:
        """Take the scores of `next_points`, up to an accepted move or the target.

        If it is abandoned, that is before anything has been taken.
        """
        state, first = self.state, request.done
        is_due = first == 0 and state.evaluations >= state.audit.due_at
        # A budget or a target would end the trial without another audit.
        interim = self._plan.unlimited and self._plan.target is None
        if is_due and self._starts_again(interrupts, interim=interim):
            state.dropped += len(scores.values)
            return
        values = penalised(scores, self._problem.penalty)
        count, accepted = len(values), False
        if request.ask.accept_below is not None:
            below = values < request.ask.accept_below[first : first + count]
            earliest = int(below.argmax())
            if accepted := bool(below[earliest]):
                count = earliest + 1
            state.acceptance = state.acceptance * 0.99**count + 0.01 * accepted
        if not request.ask.on_sample and (self._problem.search_is_exact or not request.ask.rough):
            x = request.x[first : first + count] if scores.points is None else scores.points[:count]
            kept = values[:count]
            if request.ask.kept_below < math.inf:
                kept = np.where(kept < request.ask.kept_below, kept, np.inf)
            count, exact = self._record_points(x, kept, scores, seconds, interrupts)
            if exact and request.ask.accept_below is None and request.steps is None:
                scores.values[list(exact)] = list(exact.values())

        if count < len(values):
            state.dropped += len(values) - count
            scores = scores.rows(slice(count))
        state.evaluations += count
        state.gradient_evaluations += count * (request.order is not Order.VALUE)
        state.failed += int(np.count_nonzero(values[:count] == np.inf))
        request.parts.append(scores)
        request.done += count
        if not state.on_target and (accepted or request.done == len(request.x)):
            self._search.spent, state.request = state.evaluations, None
            self._tell(answer_to(request, self.asking_space, self._problem))

    def _starts_again(self, interrupts: Interrupts, *, interim: bool = False) -> bool:
        """Audit the best point. If it was the solver's error, the method starts again."""
        state = self.state
        audit, record = replace(state.audit), replace(state.record)
        with interrupts.abortable():
            is_misled = audit.refutes(record, self._problem, state.evaluations, interim=interim)
        state.audit, state.record = audit, record
        if is_misled:
            search = replace(self._search, incumbent=self.space.encode(record.bests[-1].x))
            state.method, state.request = quietly(self._method.start, search), None
        return is_misled

    def _record_points(
        self, x: Floats, values: Floats, scores: Scores, seconds: float, interrupts: Interrupts
    ) -> tuple[int, dict[int, float]]:
        """Record the points in order. Gives how many count, which is none after the target is met,
        and the true objectives of those that a strict audit refutes.
        """
        state, record, count = self.state, self.state.record, len(values)
        promising = values < record.value
        broken, feasible = violations(scores), None
        if broken is not None:
            worst = broken[:count].max(axis=1, initial=0.0)
            feasible = (worst <= self._problem.constraint_tolerance) & (values < np.inf)
            promising = promising & feasible if record.feasible else promising | feasible

        gains, exact, rank = [], {}, (not record.feasible, record.value)
        for i in promising.nonzero()[0].tolist():
            allowed = feasible is None or bool(feasible[i])
            if (not allowed, values[i]) >= rank:
                continue
            point = Point(
                x=x[i].copy(),
                value=float(values[i]),
                objective=float(scores.values[i]),
                violation=0.0 if feasible is None else float(worst[i]),
                feasible=allowed,
                objectives=None if scores.objectives is None else scores.objectives[i].copy(),
            )
            if state.audit.strict:
                with interrupts.abortable():
                    tight = solved_tightly(self._problem, point)
                if is_refuted(point, tight.objective):
                    exact[i] = tight.objective
                    continue
            gains.append((point, state.evaluations + i + 1))
            rank = point.rank
            if self._meets_target(point, interrupts):
                state.on_target, count = True, i + 1
                break
        for point, evaluations in gains:
            record.improve(point, evaluations, seconds)
        if scores.objectives is not None:
            usable = np.flatnonzero((values < np.inf if feasible is None else feasible)[:count])
            record.front = record.front or Front(x[:0].copy(), scores.objectives[:0].copy())
            record.front.offer_all(x[usable], scores.objectives[usable])
        if (structures := self._problem.structures) is not None:
            record.shortlist = record.shortlist or Shortlist.empty(x.shape[1])
            record.shortlist.offer(x[:count], values[:count], structures)
        return count, exact

    def _meets_target(self, point: Point, interrupts: Interrupts) -> bool:
        target, problem = self._plan.target, self._problem
        if target is None or not point.feasible or point.objective > target:
            return False
        if problem.search_is_exact:
            return True
        with interrupts.abortable():
            return problem.final_value(point.x) <= target

    def _stalled(self) -> Stop | None:
        """The rules that end a fit without a budget, should the method's own not do so."""
        if not self._plan.unlimited:
            return None
        spent, record = self.state.evaluations, self.state.record
        if record.value == math.inf and spent >= _MOST_FAILED_AT_START:
            return Stop(StopReason.STALLED, f"the first {spent:,} evaluations all failed")
        allowed = _MOST_IDLE + _MOST_IDLE_PER_PARAMETER * self._search.space.size
        if (idle := spent - record.gained_at) > max(allowed, record.gained_at):
            return Stop(StopReason.STALLED, f"the last {idle:,} evaluations gained nothing")
        return None


def quietly(step: Callable[..., T], *arguments: Any) -> T:
    """Values and bounds may be as large as floats allow, and methods take an overflow as inf.

    The problem is not scored in here, so a user's function keeps its own warnings.
    """
    with np.errstate(all="ignore"):
        return step(*arguments)


def _guess(problem: Problem, space: Space) -> Floats | None:
    guess = space.encode(np.asarray(problem.nominal, float))
    return None if np.isnan(guess).all() else guess

import numpy as np
import pytest
from small_models import model_of, problem_of, symbols
from toy_problems import LeastSquares, run

import kinetune
from kinetune.methods.auto import race, stopping
from kinetune.methods.auto.allocation import Allocation
from kinetune.methods.auto.elite import NO_PARENT, Elite
from kinetune.methods.auto.portfolio import Portfolio
from kinetune.methods.auto.starts import StartKind
from kinetune.methods.auto.stopping import own_stop
from kinetune.methods.shared.local.trust_region import TrustRegion
from kinetune.methods.shared.protocol import Stop
from kinetune.methods.shared.search import Search
from kinetune.methods.shared.space import Space
from kinetune.model.expression import ONE
from kinetune.problem.base import Order
from kinetune.problem.definition import (
    Definition,
    Experiment,
    Measurement,
    Observable,
    Parameter,
    Period,
)
from kinetune.problem.ode_problem import OdeProblem

a, b, k, gain, spread = symbols("a b k gain spread")
SPRING = model_of({"a": k * b, "b": -k * a}, a=0, b=1, k=0)
TIMES = np.linspace(0.1, 6, 40)


def test_the_frequency_of_an_oscillation_is_found_among_its_many_local_optima():
    data = 30 * np.sin(2.2 * TIMES) + np.random.default_rng(0).normal(0, 1, len(TIMES))
    estimated = {"k": 900.0, "gain": 1.0, "spread": 1.0}
    problem = problem_of(SPRING, gain * a, TIMES, estimated, noise=spread, data=data)
    problem.upper[0] = 20.0
    result = kinetune.fit(problem, seed=1, start="random")
    ks = np.linspace(2.19, 2.21, 20_001)[:, None]
    waves = np.sin(ks * TIMES)
    gains = (waves @ data / (waves**2).sum(axis=1))[:, None]
    variances = ((gains * waves - data) ** 2).mean(axis=1)
    best = variances.argmin()
    np.testing.assert_allclose(
        result.x, [ks[best, 0], gains[best, 0], variances[best] ** 0.5], rtol=1e-4
    )
    assert result.stop_reason == "converged"
    assert problem.inner.tolist() == [False, True, True]


def test_many_experiments_with_their_own_copies_of_a_parameter():
    truth = {f"k{i}": 2 + 0.02 * i for i in range(12)}
    definition = Definition(
        SPRING,
        tuple(Parameter(name, 1.0, 0.01, 10) for name in truth),
        tuple(Experiment(name, (Period(0.0, {"k": symbols(name)[0]}),)) for name in truth),
        (Observable("o", a, ONE),),
        tuple(Measurement("o", name, t, np.sin(v * t)) for name, v in truth.items() for t in TIMES),
    )
    problem = OdeProblem(definition)
    assert len(set(problem.roles)) == 1
    target = problem.value_floor() + 1e-6
    result = kinetune.fit(problem, seed=1, start="random", max_evals=3000, target=target)
    assert result.parameters == pytest.approx(truth, abs=1e-3)


def test_an_offspring_replaces_only_its_parent_and_a_twin_takes_no_new_place():
    elite, matrix = Elite.empty(3, 1), np.eye(1)
    candidates = [(5, NO_PARENT), (7, NO_PARENT), (5.001, NO_PARENT), (6, 0), (1, 1)]
    gains = [elite.offer(np.zeros(1), value, matrix, parent, 0.01) for value, parent in candidates]
    assert gains == [True, True, False, False, True]
    assert elite.values.tolist() == [5, 1, np.inf]


def test_only_searches_that_cannot_catch_up_lose_the_race():
    elite = Elite.empty(2, 1)
    elite.values[:] = 0, 1
    descents = TrustRegion().start_at(np.zeros((3, 1)), race.tag_for(StartKind.RANDOM, NO_PARENT))
    descents.earlier[:], descents.values[:] = [101, 200, 101], 100
    descents.iterations[:] = [6, 6, 5]
    race.judge(descents, elite, 0.02)
    assert descents.finished.tolist() == [True, False, False]


def test_effort_moves_to_what_gains_but_leaves_the_rest_a_share():
    allocation, usual = Allocation(), np.full(len(StartKind), 1 / len(StartKind))
    for step in range(500):
        origin = StartKind(step % len(StartKind))
        allocation.work[origin] += 100
        allocation.note(origin, -step if origin is StartKind.SLOPPY else 0.0, False, 0.02, False)
    shares = allocation.shares(usual)
    assert shares[StartKind.SLOPPY] > 0.5 and shares.min() > 0.07


def test_a_costly_problem_gives_up_sooner_but_not_while_a_search_is_in_the_lead():
    space = Space(problem_of(SPRING, a, TIMES, {"k": 1.0}))
    allocation = Allocation(best=5.0, hits=1, ended=60, gained_at=10)

    def stop(operations, leading=np.inf):
        search = Search(space, np.random.default_rng(0), spent=60_000, operations=operations)
        return own_stop(allocation, leading, search, repeats=3, persistence=1.0)

    assert stop(1e3) is None and stop(np.inf) is None
    assert stop(1e6).reason == "stalled"
    assert stop(1e6, leading=4.0) is None


def stop_after(order=Order.GAUSS_NEWTON, leading=np.inf, persistence=1.0, **counts):
    space = Space(LeastSquares(n=10))
    search = Search(space, np.random.default_rng(0), spent=1000, order=order, operations=1e3)
    stop = own_stop(Allocation(best=5.0, **counts), leading, search, 3, persistence)
    return stop and stop.reason


def test_the_fewer_random_starts_reach_the_best_the_more_returns_it_takes():
    assert stop_after(hits=3, returns=10, ended=17, gained_at=1) == "converged"
    assert stop_after(hits=3, returns=9, ended=17, gained_at=1) is None
    assert stop_after(hits=16, returns=16, ended=16, gained_at=1) is None
    assert stop_after(hits=0, returns=39, ended=200, gained_at=100) is None
    assert stop_after(hits=0, returns=40, ended=200, gained_at=100) == "stalled"
    assert stop_after(hits=0, returns=40, ended=199, gained_at=100) is None
    assert stop_after(hits=3, returns=10, ended=17, gained_at=1, persistence=2) is None
    assert stop_after(Order.VALUE, hits=3, returns=10, ended=17, gained_at=1) is None


def test_a_search_that_keeps_gaining_still_comes_to_an_end():
    assert stop_after(leading=4.0, all_work=2e7) is None
    assert stop_after(leading=4.0, all_work=4e7) == "stalled"
    assert stop_after(leading=4.0, all_work=4e7, persistence=2) is None


def test_a_fit_that_reaches_the_limit_on_work_says_so_and_is_polished(monkeypatch):
    monkeypatch.setattr(stopping, "_MOST_OPERATIONS", 1e3)
    decay = model_of({"a": -k * a}, a=1, k=0)
    problem = problem_of(decay, a, TIMES, {"k": 1.0}, noise=0.01, data=np.exp(-0.3 * TIMES))
    result = kinetune.fit(problem, seed=1)
    assert result.stop_reason == "stalled" and "--max-time" in result.message
    assert result.x[0] == pytest.approx(0.3, rel=1e-5)


def test_a_better_optimum_begins_the_count_of_returns_anew():
    allocation = Allocation()
    for kind, value in [(StartKind.RANDOM, 5.0), (StartKind.SLOPPY, 5.01), (StartKind.RANDOM, 6.0)]:
        allocation.note(kind, value, False, 0.02, False)
    assert (allocation.hits, allocation.returns) == (1, 2)
    allocation.note(StartKind.CROSSED, 4.0, True, 0.02, False)
    assert (allocation.hits, allocation.returns) == (0, 1)


def test_the_first_searches_race_each_other():
    descents = TrustRegion().start_at(np.zeros((2, 1)), race.tag_for(StartKind.RANDOM, NO_PARENT))
    descents.earlier[:], descents.values[:], descents.iterations[:] = [11, 101], [10, 100], 6
    race.judge(descents, Elite.empty(8, 1), 0.02)
    assert descents.finished.tolist() == [False, True]


@pytest.mark.parametrize("lower", [0.0, -1e3])
def test_a_small_rate_between_wide_bounds_that_hold_zero(lower):
    times = 1e3 * TIMES
    decay = model_of({"a": -k * a}, a=1, k=0)
    problem = problem_of(decay, a, times, {"k": 1.0}, noise=0.01, data=np.exp(-3e-4 * times))
    problem.lower[0] = lower
    for seed in range(4):
        assert kinetune.fit(problem, seed=seed, start="random").x[0] == pytest.approx(
            3e-4, rel=1e-4
        )


def test_starts_that_end_alike_on_a_plateau_confirm_nothing():
    gone = problem_of(model_of({"a": -k * a}, a=1, k=0), a, [1e6], {"k": 1.0}, data=0.5)
    assert kinetune.fit(gone, seed=1).stop_reason == "stalled"
    assert kinetune.minimize(lambda x: 1.0, [(0, 1)] * 2, seed=1).stop_reason == "stalled"


@pytest.mark.parametrize("value", [0.5, 1.5])
def test_it_does_not_stop_before_searching_from_a_better_point_of_cmaes(value):
    problem = problem_of(SPRING, a, TIMES, {"k": 1.0})
    method, search = Portfolio(), Search(Space(problem), np.random.default_rng(0))
    state = method.start(search)
    state.allocation = Allocation(best=1.0, hits=50, ended=50)
    state.evolved, state.evolved_value = np.array([0.3]), value
    ask = method.ask(state, search)
    assert isinstance(ask, Stop) if value > 1 else ask.points.tolist() == [[0.3]]


def test_hundreds_of_parameters_still_get_gauss_newton_steps():
    result = run(LeastSquares(n=450), "auto", max_evals=120)
    assert result.objective < 1e-9


def costly_spring(guess):
    problem = problem_of(SPRING, a, TIMES, {"k": guess}, data=np.sin(2.2 * TIMES))
    problem.upper[0], problem.operations = 20.0, lambda: 1e4
    return problem


def test_a_good_guess_reaches_its_optimum_before_any_random_start_is_solved():
    problem = costly_spring(2.15)
    target = problem.value_floor() + 1e-6
    fits = [kinetune.fit(problem, seed=seed, target=target) for seed in (1, 2)]
    assert fits[0].parameters["k"] == pytest.approx(2.2, rel=1e-3)
    np.testing.assert_array_equal(fits[0].history, fits[1].history)
    assert fits[0].evaluations < 32


@pytest.mark.parametrize("guess", [2.2, 15.0])
def test_random_starts_follow_a_guess_whether_it_ends_at_once_or_in_another_valley(guess):
    result = kinetune.fit(costly_spring(guess), seed=1)
    assert result.parameters["k"] == pytest.approx(2.2, rel=1e-5)
    assert result.trials[0].local_searches > 8

"""Groups with parameters of their own are searched side by side, and their twins told once."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import kinetune
from kinetune.problem.base import Order, ScoreOptions
from kinetune.run import codec
from kinetune.run.driver import Driver
from kinetune.run.plan import Plan
from kinetune.run.result import result_of

ORAL = "G' = -ka*G; C' = ka*G/V - ke*C; G = 100; C = 0; ka = 1; ke = 0.1; V = 10"
TIMES = np.array([0.25, 0.5, 1, 2, 3, 5, 8, 12, 18, 24])


def oral(t, ka, ke, volume):
    return 100 / volume * ka / (ka - ke) * (np.exp(-ke * t) - np.exp(-ka * t))


def subjects(count, volume=None):
    rng = np.random.default_rng(count)
    truth = np.array([1.5, 0.15, 12]) * np.exp(rng.normal(0, 0.3, (count, 3)))
    truth[:, 2] = volume or truth[:, 2]
    values = np.array([oral(TIMES, *own) + rng.normal(0, 0.1, len(TIMES)) for own in truth])
    ids = np.repeat(np.arange(1, count + 1), len(TIMES))
    frame = pd.DataFrame({"ID": ids, "time": np.tile(TIMES, count), "C": values.ravel()})
    return frame, truth, values


def test_a_fit_for_each_subject_is_the_separate_fits_and_names_each_twin():
    frame, truth, values = subjects(8)
    derive = ["CL=ke*V", "half=ln(2)/ke"]
    problem = kinetune.load(ORAL, frame, estimate="ka,ke,V", per="ID=ka,ke,V", derive=derive)
    result = kinetune.fit(problem, seed=1)
    expected = np.array(
        [optimize.curve_fit(oral, TIMES, y, x)[0] for x, y in zip(truth, values, strict=True)]
    )
    assert pytest.approx(expected, rel=2e-3) == result.x[:-1].reshape(3, -1).T
    swapped = set()
    for other in result.alternatives:
        [i] = np.flatnonzero(np.abs(other.x[:8] / result.x[:8] - 1) > 1e-6)
        ka, ke, volume = expected[i]
        assert other.x[:-1].reshape(3, -1)[:, i] == pytest.approx([ke, ka, volume * ke / ka], 5e-3)
        assert other.objective == pytest.approx(problem.objective(other.x), abs=1e-3)
        swapped.add(i)
    assert len(result.alternatives) == len(swapped) == 8
    [warning] = [each.message for each in result.warnings if each.kind == "alternative"]
    assert warning.startswith("8 groups have other parameters") and len(warning) < 800
    assert (result.derived["CL_3"].status, result.derived["half_3"].status) == (
        "determined",
        "ambiguous",
    )


@pytest.mark.parametrize("seed", [1, 2])
def test_groups_that_share_a_parameter_reach_the_joint_optimum(seed):
    frame, truth, values = subjects(6, volume=12)

    def residuals(x):
        return (
            np.array([oral(TIMES, *own, x[-1]) for own in x[:-1].reshape(2, -1).T]) - values
        ).ravel()

    expected = optimize.least_squares(residuals, [*truth[:, :2].T.ravel(), 12]).x
    problem = kinetune.load(ORAL, frame, per="ID=ka,ke", estimate="V=0.1:1000")
    result = kinetune.fit(problem, seed=seed, start="random")
    assert "side by side" in result.message and not result.alternatives
    assert result.x[:-1] == pytest.approx(np.roll(expected, 1), rel=2e-3)


def test_each_group_finds_its_own_among_many_optima():
    """One start in ten finds a frequency, so hardly any would find all ten."""
    rng, times = np.random.default_rng(0), np.linspace(0.3, 12, 25)
    rates = rng.uniform(0.5, 4, 10)
    values = np.cos(rates[:, None] * times) + rng.normal(0, 0.05, (10, len(times)))
    cells = np.repeat(list("abcdefghij"), len(times))
    frame = pd.DataFrame({"cell": cells, "time": np.tile(times, 10), "x": values.ravel()})
    model = "x' = w*y; y' = -w*x; x = 1; y = 0; w = 1"
    problem = kinetune.load(model, frame, per="cell=w", estimate="w=0.1:6")
    assert kinetune.fit(problem, seed=1).x[:-1] == pytest.approx(rates, abs=0.01)


def test_a_groups_value_and_matrix_are_its_part_of_the_whole():
    frame, _, _ = subjects(4)
    frame = frame.rename(columns={"C": "gain*C"})
    options = {"per": "ID=ka,ke,gain,sd", "priors": "ke=lognormal(-2,1)", "noise": "student"}
    problem = kinetune.load(ORAL, frame, estimate="ka", **options)
    groups = problem.groups()
    assert [problem.parameter_ids[i][-1] for i in groups[2]] == ["3"] * 4
    points = np.tile(problem.nominal, (5, 1))
    for number, own in enumerate(groups, 1):
        points[number, own] *= 1.3
    whole = problem.score(points, Order.GAUSS_NEWTON, ScoreOptions())
    parts = problem.score(points, Order.GAUSS_NEWTON, ScoreOptions(by_group=True))
    changes = np.diag(whole.values[1:] - whole.values[0])
    assert parts.group_values[1:] - parts.group_values[0] == pytest.approx(changes, abs=1e-8)
    assert (parts.group_matrices[0, 2] == whole.gauss_newton[0][np.ix_(groups[2], groups[2])]).all()


@pytest.mark.parametrize(("count", "per"), [(2, "ID=ka,ke,V"), (5, "ID=ka"), (5, None)])
def test_few_groups_or_many_shared_parameters_are_searched_as_one(count, per):
    assert kinetune.load(ORAL, subjects(count)[0], per=per).groups() is None


def test_twins_are_told_apart_within_wide_linear_bounds():
    estimate = "ka=0:100,ke=0:100,V=0:1000"
    problem = kinetune.load(ORAL, subjects(6)[0], estimate=estimate, per="ID=ka,ke,V")
    assert len(kinetune.fit(problem, seed=1, start="random").alternatives) == 6


def test_it_resumes_from_any_step_and_runs_in_executors():
    problem = kinetune.load(ORAL, subjects(4, volume=12)[0], per="ID=ka,ke")
    plan, saved = Plan(seed=1, max_evals=1500), {}
    driver = Driver(problem, plan)
    tell = driver.trials[0]._tell

    def saving(answer):
        tell(answer)
        saved[driver.state.trials[0].method.step] = codec.to_bytes(driver.state)

    driver.trials[0]._tell = saving
    driver.run()
    whole = result_of(driver)
    assert len(saved) == 6
    for content in saved.values():
        again = Driver(problem, plan, codec.from_bytes(content))
        again.run()
        assert result_of(again).x.tolist() == whole.x.tolist()
    with ThreadPoolExecutor(2) as pool:
        pooled = kinetune.fit(problem, seed=1, max_evals=1500, executor=pool)
    assert pooled.x.tolist() == whole.x.tolist()


def test_groups_that_start_again_go_on_from_the_best_point_without_counting_it():
    frame, _, _ = subjects(6)
    problem = kinetune.load(ORAL, frame, estimate="ka,ke,V", per="ID=ka,ke,V")
    audits = []

    def tightness_for(x, least=0):
        audits.append(problem.objective(x))
        return 1

    problem.tightness_for = tightness_for
    driver = Driver(problem, Plan("auto", seed=1, workers=1))
    driver.run()
    [trial] = driver.trials
    state = trial.state.method
    assert trial.state.audit.tightness == 1 and state.lowest == pytest.approx(audits[0], abs=0.02)
    assert state.gained_at == 0 and state.hits <= state.rounds

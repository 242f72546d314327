import os
import signal
import time

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from toy_problems import outcome

import kinetune

BOX = [(-5, 5)] * 2


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] + 2) ** 2


def test_a_drawn_seed_is_recorded_and_repeats_the_fit():
    first = kinetune.minimize(bowl, Bounds([-5, -5], [5, 5]), max_evals=200)
    assert outcome(kinetune.minimize(bowl, BOX, seed=first.seed, max_evals=200)) == outcome(first)


@pytest.mark.parametrize("n", [1, 2, 8, 16])
def test_vectorised_functions_may_take_columns_or_rows(n):
    def fit(function, vectorized, workers=1):
        bounds = [(-5, 5)] * n
        return outcome(
            kinetune.minimize(function, bounds, "cmaes", 1, 200, vectorized, workers=workers)
        )

    def by_columns(x):
        return np.abs(x - 1).max(axis=0) + x[0]

    def by_rows(x):
        return np.abs(x - 1).max(axis=1) + x[:, 0]

    expected = fit(by_columns, False)
    assert fit(by_columns, True) == fit(by_columns, "columns") == expected
    assert fit(by_rows, True) == fit(by_rows, "rows") == expected
    assert fit(by_columns, False, workers=3) == fit(by_rows, True, workers=3) == expected


def test_a_function_may_change_its_argument():
    def careless(x):
        value = bowl(x)
        x[:] = 0
        return value

    for vectorized in (False, True):
        result = kinetune.minimize(careless, BOX, "dops", 1, 300, vectorized)
        assert result.objective == bowl(result.x)


def test_linear_inequalities():
    # Nocedal and Wright, Numerical Optimization, example 16.4.
    constraint = LinearConstraint([[1, -2], [-1, -2], [-1, 2]], [-2, -6, -2], np.inf)
    result = kinetune.minimize(
        lambda x: (x[0] - 1) ** 2 + (x[1] - 2.5) ** 2, [(0, 10)] * 2, seed=1, constraints=constraint
    )
    assert result.feasible
    np.testing.assert_allclose(result.x, [1.4, 1.7], atol=1e-3)


def test_an_equality_and_an_inequality():
    # On the unit circle with x0 >= -0.6, the least x0 + x1 is at (-0.6, -0.8).
    constraints = [
        {"type": "ineq", "fun": lambda x, least: x[0] - least, "args": (-0.6,)},
        NonlinearConstraint(lambda x: x @ x, 1, 1),
    ]
    result = kinetune.minimize(np.sum, BOX, seed=1, max_evals=20_000, constraints=constraints)
    assert result.feasible and result.violation < 1e-5
    np.testing.assert_allclose(result.x, [-0.6, -0.8], atol=1e-3)


def test_an_infeasible_result_says_so_and_never_meets_the_target():
    impossible = {"type": "ineq", "fun": lambda x: x[0] - 7}
    result = kinetune.minimize(bowl, BOX, "cmaes", 1, 1000, constraints=impossible, target=1e9)
    assert (result.feasible, result.stop_reason) == (False, "max_evals")
    assert result.violation == pytest.approx(2, abs=1e-3)
    assert result.objective == bowl(result.x)


def test_a_feasible_point_wins_even_if_the_penalty_is_too_weak():
    constraint = {"type": "ineq", "fun": lambda x: -x[0]}
    result = kinetune.minimize(bowl, BOX, "dds", 1, 500, constraints=constraint, penalty=1e-9)
    assert result.feasible and result.x[0] <= 1e-4


def test_a_binary_knapsack():
    worth, weight = np.array([10, 13, 7, 8, 9, 4]), np.array([5, 7, 4, 4, 5, 3])
    choices = (np.arange(64)[:, None] >> np.arange(6)) & 1
    best = (choices @ worth)[choices @ weight <= 16].max()
    limit = LinearConstraint(weight, ub=16)
    result = kinetune.minimize(
        lambda x: -worth @ x, [(0, 1)] * 6, "auto", 1, 2000, False, True, limit
    )
    assert result.objective == -best


def test_several_objectives_give_the_weighted_optimum_and_a_front(tmp_path):
    seen = []

    def two(x):
        seen.append([x[0] ** 2, (x[0] - 2) ** 2])
        return seen[-1]

    result = kinetune.minimize(two, [(-5, 5)], "dds", 1, 2000, weights=[1, 3], out=tmp_path)
    assert result.x[0] == pytest.approx(1.5, abs=0.01)
    assert result.objective == pytest.approx(result.objectives @ [1, 3])
    front = result.front_objectives
    assert len(front) == 200 == len((tmp_path / "front.tsv").read_text().splitlines()) - 1
    assert (np.diff(front[:, 0]) > 0).all() and (np.diff(front[:, 1]) < 0).all()
    assert front.min(axis=0).tolist() == np.min(seen, axis=0).tolist()
    np.testing.assert_allclose(front[:, 0], result.front_x[:, 0] ** 2)


def test_ctrl_c_ends_a_call_under_way_and_returns_the_best_so_far():
    values = []

    def hanging(x):
        if len(values) == 30:
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(600)
        values.append(bowl(x))
        return values[-1]

    before = signal.getsignal(signal.SIGINT)
    result = kinetune.minimize(hanging, BOX, "dds", seed=1)
    assert result.stop_reason == "interrupted"
    assert result.objective == min(values[: result.evaluations])
    assert signal.getsignal(signal.SIGINT) is before


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"bounds": [(0, 1), (0, np.inf)]}, "x1 has the bounds"),
        ({"bounds": [(0, 1), (None, 1)]}, "x1 has the bounds"),
        ({"bounds": [0, 1]}, "a pair"),
        ({"f": lambda x: None}, "returned None"),
        ({"f": lambda x: x}, "weights"),
        ({"f": lambda x: 1j}, "real number"),
        ({"f": lambda x: np.zeros(3), "vectorized": True}, "each of the columns"),
        ({"workers": 0}, "at least 1"),
        ({"x0": [9, 9]}, "inside the bounds"),
        ({"penalty": None}, "penalty must be a number"),
        ({"floor": "low"}, "floor must be a number"),
        ({"integrality": [1, 0, 1]}, "each of the 2"),
        ({"constraints": [bowl]}, r"constraints\[0\] must be"),
        ({"constraints": LinearConstraint([1, 1, 1], 0, 1)}, "3 columns"),
        ({"constraints": NonlinearConstraint(bowl, 0, 1, keep_feasible=True)}, "keep_feasible"),
    ],
)
def test_bad_arguments_are_explained(arguments, complaint):
    with pytest.raises(kinetune.InputError, match=complaint):
        kinetune.minimize(**{"f": bowl, "bounds": BOX, "max_evals": 20, **arguments})

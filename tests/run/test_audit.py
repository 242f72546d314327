import numpy as np
import pytest
from toy_problems import Toy, run, shift, sphere


class Mirage(Toy):
    """A sphere, whose loose values have a deep false valley beside the optimum."""

    search_is_exact = False

    def __init__(self, lanes=1):
        super().__init__(self._loose, n=2, lanes=lanes)

    def _loose(self, x):
        distance = sphere(x - 1.5)
        return np.where(distance < 2, distance - 50, sphere(x))

    def final_value(self, x):
        return float(sphere(x[None])[0])


@pytest.mark.parametrize("method", ["auto", "de", "cmaes", "sacess"])
def test_a_search_that_was_misled_by_loose_values_ends_at_the_true_optimum(method):
    result = run(Mirage(), method, max_evals=20_000)
    np.testing.assert_allclose(result.x, shift(2), atol=0.05)
    assert result.history[-1, 1] == pytest.approx(result.objective)
    assert np.all(np.diff(result.history[:, 1]) < 0) and np.all(np.diff(result.history[:, 0]) >= 0)


@pytest.mark.parametrize("method", ["de", "sa", "sacess"])
def test_an_audit_does_not_depend_on_the_batches(method):
    narrow, wide = (run(Mirage(lanes), method, max_evals=7000) for lanes in (1, 16))
    assert np.array_equal(narrow.history, wide.history) and narrow.history[-1, 1] >= 0


def test_a_refuted_last_point_gives_way_to_the_one_that_was_audited():
    problem = Mirage()
    problem.function = lambda x: sphere(x) - 50 * (sum(map(len, problem.seen)) > 6000) * sphere(x)
    result = run(problem, "cmaes", max_evals=7000)
    assert result.history[-1, 1] < -100 and result.objective < 1e-6


class Needle(Toy):
    """A sphere with a deep well, too narrow to find twice, at the first point that is scored."""

    search_is_exact = False

    def __init__(self):
        super().__init__(self._with_well, n=2)

    def _with_well(self, x):
        return np.minimum(sphere(x), 1e6 * ((x - self.seen[0][0]) ** 2).sum(axis=1) - 50)

    def final_value(self, x):
        return float(self._with_well(x[None])[0])

    def tightness_for(self, x, least=0):
        return 1


def test_a_search_that_starts_again_does_not_converge_on_a_worse_optimum():
    result = run(Needle(), "auto")
    assert result.objective == pytest.approx(-50) and result.stop_reason == "stalled"


class Blurred(Toy):
    """A sphere whose values are off by `error` unless they are solved more tightly."""

    search_is_exact = False

    def __init__(self, error):
        super().__init__(sphere, n=2)
        self.error, self.loose = error, 0

    def score(self, points, order, options):
        scores = super().score(points, order, options)
        if not options.tightness:
            scores.values[:] += self.error
            self.loose += len(points)
        return scores

    def final_value(self, x):
        return float(sphere(x[None])[0])

    def tightness_for(self, x, least=0):
        return 1


@pytest.mark.parametrize(
    ("error", "plan", "waits"),
    [
        (0.05, {}, True),
        (-0.05, {}, True),
        (3, {}, False),
        (-3, {}, False),
        (0.05, {"max_evals": 20_000}, False),
        (0.05, {"target": -1}, False),
    ],
)
def test_only_a_slight_error_waits_for_the_audit_at_the_stop(error, plan, waits):
    problem = Blurred(error)
    result = run(problem, "auto", settings={"portfolio.persistence": 10}, **plan)
    assert (problem.loose > 10_000) == waits
    assert result.trials[0].tightness == 1 and result.objective == pytest.approx(0, abs=1e-6)

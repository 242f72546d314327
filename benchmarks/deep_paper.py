"""The experiments of the DEEP paper: python benchmarks/deep_paper.py [cec] [gap]

Needs opfunu. Each run is stored as it ends, so the command can be cut off and repeated.
"""

import argparse

import cec2014
import gap_gene
import numpy as np
from published import RESULTS, remembered, whole
from scipy import stats

import kinetune

HOME = RESULTS / "deep_paper"
# The paper does not name its strategy: here the default, and that of the authors' example file.
STRATEGIES = ("de_3_exp_rand_T", "de_3_bin_T")
# One population for all 300,000 evaluations. The rules of CEC count errors below 1e-8 as zero.
PROTOCOL = {"population_size": 200, "absolute_iter": 1499, "es_lambda": 40, "proportional_stop": 0}
SOLVED = 1e-8
GAP_TARGET, GAP_BUDGET = 0.005, 200_000


def cec_rows(runs):
    for name in cec2014.NUMBERS:
        function, least = cec2014.function_named(name)
        for strategy in STRATEGIES:

            def error(seed, function=function, least=least, strategy=strategy):
                settings = PROTOCOL | {"recombination_strategy": strategy}
                found = kinetune.minimize(
                    function, cec2014.BOUNDS, "deep", seed, 300_000, "rows",
                    target=least + SOLVED, settings=settings,
                )  # fmt: skip
                return 0.0 if whole(found).stop_reason == "target" else found.objective - least

            errors = np.array(repeated(f"{name}-{strategy}", error, runs))
            p = stats.mannwhitneyu(errors, np.zeros(runs)).pvalue if errors.any() else 1.0
            yield (
                f"{name}, `{strategy}`",
                "no worse than the top three",
                f"solved {(errors == 0).sum()} of {runs}; error median {np.median(errors):.2g}, "
                f"mean {errors.mean():.2g}, worst {errors.max():.2g}",
                "holds" if p >= 0.05 else f"not reproduced: above zero with p = {p:.1g}",
            )


def gap_rows(runs):
    used = {}
    for method in ("deep", "ess"):

        def fit(seed, method=method):
            found = kinetune.minimize(
                gap_gene.objectives, gap_gene.BOUNDS, method, seed, GAP_BUDGET, "rows",
                gap_gene.INTEGRALITY, weights=gap_gene.WEIGHTS, target=GAP_TARGET,
            )  # fmt: skip
            distance = np.abs(whole(found).x - gap_gene.TRUTH) / np.ptp(gap_gene.BOUNDS, axis=1)
            return found.objective, found.evaluations, np.median(distance)

        values, evaluations, distances = np.array(repeated(f"gap-{method}", fit, runs)).T
        reached = values <= GAP_TARGET
        used[method] = evaluations[reached]
        ours = (
            f"reached in {reached.sum()} of {runs}; final objective median {np.median(values):.2g}"
        )
        if reached.any():
            ours += (
                f"; evaluations mean {used[method].mean():,.0f}, median "
                f"{np.median(used[method]):,.0f}; a typical parameter is "
                f"{np.median(distances[reached]):.0%} of its range from the truth"
            )
        yield f"Gap gene (reconstruction), `{method}` to 0.005", "only plotted", ours, ""
    claim = "Gap gene (reconstruction), Welch's test", "DEEP needs fewer evaluations, p < 0.005"
    # The paper compares only the runs that reach the target.
    if min(map(len, used.values())) < 2:
        yield *claim, "too few successes for the test", "not reproduced"
        return
    p = stats.ttest_ind(used["deep"], used["ess"], equal_var=False).pvalue
    ratio = used["deep"].mean() / used["ess"].mean()
    verdict = "holds" if ratio < 1 and p < 0.005 else "does not hold"
    yield *claim, f"`deep` needs {ratio:.2g} times those of `ess`, p = {p:.1g}", verdict


def repeated(name, measure, runs):
    return [
        remembered(HOME / f"{name}-{seed}.json", lambda seed=seed: measure(seed))
        for seed in range(1, runs + 1)
    ]


def main():
    parts = {"cec": cec_rows, "gap": gap_rows}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; default: all")
    parser.add_argument("--runs", type=int, default=51)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    print("| experiment | the paper | Kinetune | the claim |\n| --- | --- | --- | --- |")
    for part in arguments.parts or parts:
        for row in parts[part](arguments.runs):
            print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main()

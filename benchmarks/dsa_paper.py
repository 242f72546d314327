"""DSA against its five baselines by the paper's protocol. See docs/papers/dsa.md.

    python benchmarks/dsa_paper.py [--methods dsa,auto] [--seconds S] [--longer S] [--minutes M]

Results are kept, so a second call goes on where the first one ended.
"""

import argparse
import functools
import math
import time

import numpy as np
from dsa_protocol import attempt, case, catalogue
from published import RESULTS, remembered
from scipy.stats import rankdata

# Table 2 of the paper is the methods' defaults, and the global ones all call the local solver.
WITH_LOCAL = {"local.enabled": True}
SETTINGS = {"sa": WITH_LOCAL, "de": WITH_LOCAL, "sres": WITH_LOCAL}
METHODS = ["dsa", "sa", "de", "sres", "ess", "multistart"]
LARGE = 30
INDICES = ["seconds", "evaluations", "distance", "error"]
# Section 3.5: 19 and 18 failures among 95 models, of which 11 and 12 among 26 oscillators.
PAPER = {False: ("76/95 (80 %)", "15/26"), True: ("77/95 (81 %)", "14/26")}


class OutOfTime(Exception):
    pass


class Fits:
    def __init__(self, seed, minutes, cores):
        self.seed, self.cores, self.deadline = seed, cores, time.monotonic() + 60 * minutes
        self.case = functools.lru_cache(1)(case)

    def outcome(self, name, noisy, method, seconds):
        def measure():
            if time.monotonic() > self.deadline:
                raise OutOfTime
            fitted = self.case(name, noisy, self.seed)
            found = attempt(fitted, method, seconds, self.seed, SETTINGS.get(method), self.cores)
            return found | {"parameters": len(fitted.problem.parameter_ids)}

        file = f"{name}_{'noisy' if noisy else 'exact'}_{method}_{seconds:g}s.json"
        return remembered(
            RESULTS / "dsa_paper" / f"seed{self.seed}_{self.cores}cores" / file, measure
        )

    def with_more_time(self, name, noisy, method, seconds, longer):
        """A fit's path does not depend on its time limit, so a success need not be repeated."""
        short = self.outcome(name, noisy, method, seconds)
        return short if short["success"] else self.outcome(name, noisy, method, longer)


def mean_ranks(table):
    """(methods, indices) from (models, methods) outcomes. Successes precede failures (3.4)."""
    ranks = []
    for outcomes in table:
        values = rankdata([[outcome[index] for index in INDICES] for outcome in outcomes], axis=0)
        failed = np.array([not outcome["success"] for outcome in outcomes])
        ranks.append(rankdata(values + len(outcomes) * failed[:, None], axis=0))
    return np.mean(ranks, axis=0)


def successes(outcomes):
    """Of all models, the small, the large and the oscillating."""
    won = np.array([outcome["success"] for outcome in outcomes])
    large = np.array([outcome["parameters"] >= LARGE for outcome in outcomes])
    cycling = np.array([model["behaviour"] == "oscillating" for model in catalogue().values()])
    parts = [f"{won[part].sum()}/{part.sum()}" for part in (~large, large, cycling)]
    return [f"{won.sum()}/{len(won)} ({100 * won.mean():.0f} %)", *parts]


def failures(outcomes):
    lost = [
        f"{int(name.removeprefix('BIOMD'))} (F {outcome['error']:.2g})"
        for name, outcome in zip(catalogue(), outcomes, strict=True)
        if not outcome["success"]
    ]
    return ", ".join(lost) or "none"


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def show(fits, methods, seconds):
    for noisy in (False, True):
        table = [[fits.outcome(name, noisy, m, seconds) for m in methods] for name in catalogue()]
        print(f"\n{'With' if noisy else 'Without'} noise, {seconds:g} s a fit:\n")
        row(
            "method", "successes", "small", "large", "oscillating", *(f"rank: {i}" for i in INDICES)
        )
        row(*["---"] * 9)
        row("DSA in the paper", PAPER[noisy][0], "", "", PAPER[noisy][1], *["best"] * 4)
        columns = zip(*table, strict=True)
        for method, outcomes, ranks in zip(methods, columns, mean_ranks(table), strict=True):
            row(f"`{method}`", *successes(outcomes), *(f"{rank:.1f}" for rank in ranks))
        print(f"\n{methods[0]} failed: {failures([outcomes[0] for outcomes in table])}")


def show_longer(fits, method, seconds, longer):
    for noisy in (False, True):
        found = [fits.with_more_time(name, noisy, method, seconds, longer) for name in catalogue()]
        print(f"\n{method} {'with' if noisy else 'without'} noise, {longer:g} s a fit:")
        row(*successes(found))
        print(f"failed: {failures(found)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--methods", default=",".join(METHODS))
    parser.add_argument("--seconds", type=float, default=3, help="the cap on each fit")
    parser.add_argument("--longer", type=float, default=10, help="the first method's second cap")
    parser.add_argument("--seed", type=int, default=0, help="of bounds, noise and searches")
    parser.add_argument("--cores", type=int, default=1)
    parser.add_argument("--minutes", type=float, default=math.inf, help="begin nothing later")
    options = parser.parse_args()
    fits, methods = Fits(options.seed, options.minutes, options.cores), options.methods.split(",")
    try:
        show(fits, methods, options.seconds)
        if options.longer > options.seconds:
            show_longer(fits, methods[0], options.seconds, options.longer)
    except OutOfTime:
        print("\nThe time is used. Run the command again to go on.")


if __name__ == "__main__":
    main()

"""Seconds from a random start to within 1.92 of the best known value, for methods and for peers.

    python benchmarks/time_to_target.py [--solvers auto,fides,pyscat] [--seeds 5] [--cap 600]
                                        [--cores 2] [--plot FILE] [PROBLEM...]

A solver is one of Kinetune's methods, or a peer. Every run has the same cores and the same cap.
Compiling comes first and is reported apart. A run is repeated only if it missed under a lower cap.
"""

import argparse
import json
import math
import os
import statistics
import time

import numpy as np
from published import RESULTS, petab_yaml, without_priors

import kinetune
from kinetune.problem.base import Effort, Order
from kinetune.problem.ode_problem import OdeProblem

# Grein et al., doi 10.5281/zenodo.21296723; Bachmann and Lucarelli from fides-dev/benchmark.
BEST_KNOWN = {
    "Bachmann": -418.406, "Beer": -61866.87, "Blasi": -1090.562, "Boehm": 138.222,
    "Borghans": -132.008, "Brannmark": 141.825, "Bruno": -46.688, "Chen": 307.654,
    "Crauste": 190.457, "Elowitz": -65.635, "Fujita": -66.581, "Giordano": -3488.341,
    "Isensee": 4523.898, "Lucarelli": 1681.606, "Perelson": 222.281, "Rahman": 21.153,
    "Raimundez": 632.331, "SalazarCavazos": 366.862, "Schwen": 952.422, "Smith": 20922.16,
    "Sneyd": -319.792, "Zheng": -293.714,
}  # fmt: skip
RECORDED_WITHOUT_PRIORS = ("Bachmann",)
MARGIN = 1.92
LONG = 30.0
PEERS = ("fides", "pyscat")


def problem_named(name):
    path = petab_yaml(name)
    return (
        OdeProblem(without_priors(path)) if name in RECORDED_WITHOUT_PRIORS else kinetune.load(path)
    )


def run_ours(name, method, seed, cap, cores):
    started = time.perf_counter()
    problem = problem_named(name)
    middle = np.tile((problem.lower + problem.upper) / 2, (64, 1))
    # Points that fail at once compile every variant of the code that a fit will use.
    for order in (Order.VALUE, Order.GAUSS_NEWTON):
        for count in (1, 64):
            problem._score(middle[:count] * np.nan, order, Effort(cores, searching=True))
    compiling = time.perf_counter() - started
    result = kinetune.fit(
        problem, method, seed=seed, max_time=cap, target=BEST_KNOWN[name] + MARGIN,
        start="random", workers=cores,
    )  # fmt: skip
    return {
        "seconds": result.seconds,
        "best": result.objective,
        "compiling": compiling,
        "x": result.x.tolist(),
    }


def run(name, solver, seed, cap, cores):
    path = RESULTS / "target" / f"{cores}-cores" / f"{name}-{solver}-{seed}.json"
    target = BEST_KNOWN[name] + MARGIN
    found = json.loads(path.read_text()) if path.exists() else None
    if found is None or (found["best"] > target and found["cap"] < cap):
        if solver in PEERS:
            from peer_fits import run_peer

            found = run_peer(name, problem_named(name), solver, seed, cap, cores, target)
        else:
            found = run_ours(name, solver, seed, cap, cores)
        found["cap"] = cap
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(found))
    return found | {"seconds": found["seconds"] if found["best"] <= target else math.inf}


def runs_for_median(name, solver, seeds, cap, cores):
    """Three seeds suffice for long runs, and a majority of misses settles the median."""
    runs = []
    for seed in range(1, seeds + 1):
        runs.append(run(name, solver, seed, cap, cores))
        if sum(min(x["seconds"], x["cap"]) >= LONG for x in runs[:3]) >= 2:
            seeds = min(seeds, 3)
        if len(runs) >= seeds or sum(x["seconds"] == math.inf for x in runs) > seeds / 2:
            break
    return runs


def cell(name, runs):
    seconds = statistics.median(x["seconds"] for x in runs)
    hits = f"{sum(x['seconds'] < math.inf for x in runs)}/{len(runs)}"
    gap = statistics.median(x["best"] for x in runs) - BEST_KNOWN[name]
    outcome = f"{seconds:.3g}" if seconds < math.inf else f"gap {gap:.4g}"
    return seconds, f"{outcome} ({hits}) | {max(x['compiling'] for x in runs):.1f}"


def plot(medians, cap, path):
    """`medians` are seconds by problem and solver. A miss is drawn as an arrow at the cap."""
    from matplotlib.figure import Figure

    names = sorted(medians, key=lambda name: next(iter(medians[name].values())), reverse=True)
    figure = Figure(figsize=(7, 1 + 0.22 * len(names)), layout="constrained")
    axes, rows = figure.subplots(), np.arange(len(names))
    for number, solver in enumerate(medians[names[0]]):
        seconds = np.array([medians[name][solver] for name in names])
        label, colour = solver if solver in PEERS else f"Kinetune {solver}", f"C{number}"
        axes.plot(np.where(seconds < np.inf, seconds, np.nan), rows, "o", color=colour, label=label)
        axes.plot(
            np.where(seconds < np.inf, np.nan, cap * 1.2**number),
            rows,
            ">",
            color=colour,
            mfc="none",
        )
    axes.set(
        xscale="log", xlabel=f"median seconds to the best known fit; arrows: not within {cap:g} s"
    )
    axes.set_yticks(rows, names)
    axes.grid(alpha=0.25)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=100, metadata={"Software": None})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", default="auto,fides,pyscat")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--cap", type=float, default=600)
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--race", action="store_true", help="stop a peer once another has won")
    parser.add_argument("problems", nargs="*", default=list(BEST_KNOWN))
    parser.add_argument("--plot", help="a PNG file to draw the medians in")
    given = parser.parse_args()
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: given.cores])
    solvers = given.solvers.split(",")
    print("| problem |", " | ".join(f"{x}, s (hits) | compiling, s" for x in solvers), "|")
    print("| --- " * (1 + 2 * len(solvers)) + "|")
    ratios, medians = [], {}
    for name in given.problems:
        cells, cap = {}, given.cap
        for solver in solvers:
            cells[solver] = cell(name, runs_for_median(name, solver, given.seeds, cap, given.cores))
            if given.race and solver in PEERS:
                cap = min(cap, max(cells[solver][0], 5.0))
        print(f"| {name} |", " | ".join(text for _, text in cells.values()), "|")
        medians[name] = {solver: seconds for solver, (seconds, _) in cells.items()}
        best_peer = min((cells[x][0] for x in solvers if x in PEERS), default=math.inf)
        if best_peer < math.inf and solvers[0] not in PEERS:
            ratios.append(best_peer / min(cells[solvers[0]][0], given.cap))
    if given.plot:
        plot(medians, given.cap, given.plot)
    if ratios:
        print(
            f"\nBest peer over {solvers[0]}, on the {len(ratios)} problems that a peer solves: "
            f"geometric mean {statistics.geometric_mean(ratios):.0f}, least {min(ratios):.1f}"
        )


if __name__ == "__main__":
    main()

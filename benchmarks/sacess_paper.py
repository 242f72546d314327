"""The experiments of saCeSS2 (Penas et al. 2017). docs/papers/sacess2.md has the results.

    python benchmarks/sacess_paper.py ssp           # ten seeds of sacess and of np-eSS
    python benchmarks/sacess_paper.py hepg2 dream   # three methods side by side, 20 minutes each
    python benchmarks/sacess_paper.py plot          # the convergence curves of all three

Each fit has one thread. Finished fits are kept, so a command can be stopped and given again.
"""

import argparse
import csv
import json
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from published import DATA, RESULTS, remembered, require_data, whole

import kinetune

FOLDER = RESULTS / "sacess_paper"
PICTURE = Path(__file__).parents[1] / "docs" / "papers" / "sacess2.png"
PROBLEMS = {
    "ssp": ("logic_ssp", "network.sif", "MD-ToyPB.csv", {"hidden_start": 0, "compress": False}),
    "hepg2": ("logic_hepg2", "PKN-ExtLiverMSBmodUP.sif", "MD-HepG2_scaled.csv", {}),
    "dream": (
        "logic_hpn_dream",
        "merge_hpn_cmpr_CS.sif",
        "BT20Refined-remove-ready.csv",
        {"prune": False, "compress": False},
    ),
}
METHODS = {
    "sacess": ("sacess", {"islands": 10}),
    "np-eSS": ("sacess", {"islands": 10, "cooperate": False}),
    "ess": ("ess", {}),
}


def fitted(name, label, seed, **limits):
    folder, network, data, options = PROBLEMS[name]
    files = DATA / "seeds" / folder
    problem = kinetune.load(files / network, files / data, **options)
    method, settings = METHODS[label]
    began = time.process_time()
    result = kinetune.fit(
        problem, method, seed, start="random", workers=1, settings=settings, **limits
    )
    whole(result)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "variables": len(result.x),
        "objective": result.objective,
        "evaluations": result.evaluations,
        "gradient_evaluations": result.gradient_evaluations,
        "seconds": result.seconds,
        "processor_seconds": time.process_time() - began,
        "megabytes": peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024),
        "history": np.column_stack([result.history, result.history_seconds]).tolist(),
        "gates": problem.gates(result.x),
    }


def first_below(run, value):
    """The evaluations and seconds that a run took to reach a value; inf if it did not."""
    reached = [(count, seconds) for count, best, seconds in run["history"] if best <= value]
    return reached[0] if reached and run["objective"] <= value else (np.inf, np.inf)


def ssp_run(label, seed, evaluations):
    """It ends at the paper's harder target, or with its budget."""
    path = FOLDER / f"ssp-{evaluations}" / f"{label}-{seed}.json"
    return remembered(path, lambda: fitted("ssp", label, seed, max_evals=evaluations, target=9))


def ssp(seeds, evaluations):
    from scipy.stats import mannwhitneyu

    runs = {
        label: [ssp_run(label, seed, evaluations) for seed in range(1, seeds + 1)]
        for label in ("sacess", "np-eSS")
    }
    print(f"SSP, {seeds} seeds of at most {evaluations:,} evaluations: median (least to most)")
    for target in (10, 9):
        needed = []
        for label, done in runs.items():
            counts, seconds = np.array([first_below(run, target) for run in done]).T
            needed.append(counts)
            print(f"{label} reached {target} in {np.isfinite(counts).sum()} runs")
            print(f"  evaluations {_spread(counts, 0)}; seconds {_spread(seconds, 1)}")
        print(f"rank-sum test on the evaluations: p = {mannwhitneyu(*needed).pvalue:.2g}")
    _compare_gates(runs["sacess"])


def _spread(values, digits):
    middle, least, most = (f"{f(values):,.{digits}f}" for f in (np.median, np.min, np.max))
    return f"{middle} ({least} to {most})"


def _compare_gates(runs):
    def inputs_sorted(gate):
        inputs, target = gate.split("=")
        return "+".join(sorted(inputs.split("+"))) + "=" + target

    with (DATA / "seeds" / "logic_ssp" / "hyperedges.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    truth = {inputs_sorted(row["hyperedge"]): row["inTrueModel"] == "1" for row in rows}
    chosen = [set(map(inputs_sorted, run["gates"])) for run in runs]
    assert set().union(*chosen) <= truth.keys()
    right = [sum((gate in gates) == true for gate, true in truth.items()) for gates in chosen]
    print(f"gates right, of {len(truth)}: {_spread(right, 0)}. Those that any run got wrong:")
    for gate, true in truth.items():
        if (count := sum(gate in gates for gates in chosen)) != true * len(runs):
            print(f"  {gate:22} {'true' if true else 'false':6} active in {count}")


def _long_fit(name, label, seconds):
    """With a run folder, so that checkpoints and the report count toward the memory."""
    with TemporaryDirectory() as folder:
        path = FOLDER / name / f"{label}_{seconds:g}s.json"
        return remembered(path, lambda: fitted(name, label, 1, max_time=seconds, out=folder))


def side_by_side(name, minutes):
    """One process a method, all at once, on whatever cores this command may use."""
    with ProcessPoolExecutor(len(METHODS), get_context("spawn"), max_tasks_per_child=1) as pool:
        futures = {label: pool.submit(_long_fit, name, label, 60 * minutes) for label in METHODS}
    for label, future in futures.items():
        run = future.result()
        print(
            f"{name}, {run['variables']} variables, {label}: {run['objective']:.2f} with "
            f"{len(run['gates'])} gates after {run['evaluations']:,} evaluations "
            f"({run['gradient_evaluations']:,} with derivatives), {run['seconds']:.0f} s, "
            f"{run['processor_seconds']:.0f} s of processor, {run['megabytes']:.0f} MB"
        )


def plot(evaluations):
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter

    figure = Figure(figsize=(11, 3.3), layout="constrained")
    panels = {f"ssp-{evaluations}": "SSP", "hepg2": "HepG2", "dream": "HPN-DREAM, BT20"}
    for axes, (folder, title) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        by_time, ends = title != "SSP", []
        for i, label in enumerate(METHODS):
            for j, path in enumerate(sorted((FOLDER / folder).glob(f"{label}*.json"))):
                run = json.loads(path.read_text())
                counts, values, seconds = np.array(run["history"]).T
                x, end = (seconds, run["seconds"]) if by_time else (counts, run["evaluations"])
                style = {"color": f"C{i}", "lw": 1.5 if by_time else 0.7}
                x, values = np.append(x, end), np.append(values, values[-1])
                axes.step(x, values, where="post", label=None if j else label, **style)
                ends.append(values[-1])
        if ends:
            axes.set_ylim(0.9 * min(ends), (3 if by_time else 12) * max(ends))
            axes.legend(frameon=False)
        axes.xaxis.set_major_formatter("{x:g}" if by_time else EngFormatter(sep=""))
        axes.set(title=title, ylabel="sum of squares")
        axes.set_xlabel("seconds, side by side" if by_time else "evaluations")
    figure.savefig(PICTURE, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", nargs="+", choices=[*PROBLEMS, "plot"])
    parser.add_argument("--seeds", type=int, default=10, help="of SSP")
    parser.add_argument("--evaluations", type=int, default=50_000, help="of a fit of SSP")
    parser.add_argument("--minutes", type=float, default=20, help="of HepG2 and DREAM")
    arguments = parser.parse_args()
    require_data()
    for what in arguments.what:
        if what == "ssp":
            ssp(arguments.seeds, arguments.evaluations)
        elif what == "plot":
            plot(arguments.evaluations)
        else:
            side_by_side(what, arguments.minutes)


if __name__ == "__main__":
    main()

"""Solves per second beside libroadrunner, on 30 BioModels and on 10 large ones, one core each.

    python benchmarks/simulation_speed.py [MODEL_NUMBER...]

Each model is solved at 101 times for 256 parameter sets, or 32 if it is large, which are drawn
within a factor of two of nominal; or of 1.2, if libroadrunner fails on the first three.
libroadrunner runs at rtol 1e-8. Kinetune runs at the quickest tolerance of a fixed ladder at which
its error is no larger, in the median and in the worst set. The error of a set is the largest
deviation from libroadrunner at rtol 1e-12, as a share of that species' largest value.
Sets that libroadrunner cannot solve, or that turn a positive species negative, are left out.
"Ready" is the time from the file to the first time course, for a model not seen before.
"""

import contextlib
import statistics
import sys
import time
from functools import partial

import numpy as np
import roadrunner
from dsa_protocol import catalogue
from one_run import OURS, figure, kept, on_one_core_each, print_headings, print_row
from our_fits import forget_all_models
from published import DATA

import kinetune

SETS, TIMES = {"biomodels": 256, "large_models": 32}, 101
SPREAD, NARROW_SPREAD = 2.0, 1.2
PEER_TOLERANCES = 1e-8, 1e-10
# Among large amounts, an atol of 1e-16 takes libroadrunner a minute for a solve.
REFERENCE_TOLERANCES = {"biomodels": (1e-12, 1e-16), "large_models": (1e-12, 1e-14)}
LADDER, NEVER_TOO_LOOSE = 10.0 ** -np.arange(5, 12.1, 0.25), 4e-7
# A species that stays below this share of the largest one is measured against that share.
NEGLIGIBLE = 1e-6


def with_global_parameters(path):
    """libroadrunner can only set global parameters."""
    import libsbml

    document = libsbml.readSBML(str(path))
    options = libsbml.ConversionProperties()
    options.addOption("promoteLocalParameters", True)
    document.convert(options)
    model = document.getModel()
    assigned = {rule.getVariable() for rule in model.getListOfRules()}
    assigned |= {start.getSymbol() for start in model.getListOfInitialAssignments()}
    in_start_values = " ".join(
        libsbml.formulaToL3String(start.getMath()) for start in model.getListOfInitialAssignments()
    )
    # Setting one of those would make libroadrunner regenerate the model for every set.
    nominal = {
        p.getId(): p.getValue()
        for p in model.getListOfParameters()
        if p.getId() not in assigned and p.getId() not in in_start_values
    }
    return libsbml.writeSBMLToString(document), nominal


def run_peer(runner, names, values, end, tolerances):
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = tolerances
    runner.integrator.maximum_num_steps = 50_000
    known = runner.model.getGlobalParameterIds()
    indices = np.array([known.index(name) for name in names], dtype=np.int32)
    results = np.full((len(values), TIMES, len(runner.timeCourseSelections)), np.nan)
    seconds = np.zeros(len(values))
    for i, row in enumerate(values):
        runner.reset()
        runner.model.setGlobalParameterValues(indices, row)
        started = time.process_time()
        with contextlib.suppress(RuntimeError):
            results[i] = runner.simulate(0, end, TIMES)
        seconds[i] = time.process_time() - started
    return results, seconds


def errors(results, reference):
    sizes = np.abs(reference).max(axis=1, keepdims=True)
    sizes = np.maximum(sizes, NEGLIGIBLE * sizes.max(axis=2, keepdims=True))
    by_set = (np.abs(results - reference) / sizes).max(axis=(1, 2))
    return float(np.median(by_set)), float(by_set.max())


def seconds_of(call):
    started = time.process_time()
    call()
    return time.process_time() - started


def measure(collection, name):
    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    forget_all_models()
    text, nominal = with_global_parameters(DATA / collection / f"{name}.xml")
    path = OURS / "simulation" / f"{name}.xml"
    path.parent.mkdir(exist_ok=True)
    path.write_text(text, encoding="utf-8")
    end, names = float(catalogue(collection)[name]["end_time"]), list(nominal)
    powers = np.random.default_rng(1).uniform(-1, 1, (SETS[collection], len(names)))
    centre, times = np.array(list(nominal.values())), np.linspace(0, end, TIMES)

    started = time.perf_counter()  # a large model is compiled by another process
    runner = roadrunner.RoadRunner(text)
    runner.timeCourseSelections = species = [f"[{x}]" for x in runner.model.getFloatingSpeciesIds()]
    run_peer(runner, names, centre[None], end, PEER_TOLERANCES)
    between = time.perf_counter()
    kinetune.load_model(path).simulate(times, species)
    ready = [time.perf_counter() - between, between - started]

    values = centre * SPREAD**powers
    if np.isnan(run_peer(runner, names, values[:3], end, PEER_TOLERANCES)[0]).all():
        values = centre * NARROW_SPREAD**powers
    reference, _ = run_peer(runner, names, values, end, REFERENCE_TOLERANCES[collection])
    theirs, peer_seconds = run_peer(runner, names, values, end, PEER_TOLERANCES)
    solved = np.isfinite(theirs + reference).all(axis=(1, 2))
    # A few sets drive a species far below zero, through a pole of a rate law.
    negative = reference.min(axis=1) < -1e-3 * reference[:, 0].max(axis=1, keepdims=True)
    solved &= ~negative[:, negative.mean(axis=0) < 0.5].any(axis=1)
    values, reference, theirs = values[solved], reference[solved], theirs[solved]
    peer_errors = errors(theirs, reference)

    parameters = dict(zip(names, values.T, strict=True))
    # Too loose a tolerance is tightened by Kinetune's own check, and so is accurate but slow.
    rungs = []
    for rtol in LADDER:
        model = kinetune.load_model(path, rtol=rtol, atol=rtol / 100)
        simulate = partial(model.simulate, times, species, parameters)
        our_errors = errors(simulate(), reference)
        is_level = our_errors[0] <= peer_errors[0] and our_errors[1] <= peer_errors[1]
        if is_level or rtol == LADDER[-1]:
            rungs.append((seconds_of(simulate), rtol, is_level, our_errors, simulate))
            if rtol <= NEVER_TOO_LOOSE:
                break
    _, rtol, is_level, our_errors, simulate = min(rungs, key=lambda rung: rung[0])
    seconds = [seconds_of(simulate) for _ in range(3)]
    return {
        "peer": peer_seconds[solved].mean(),
        "ours": statistics.median(seconds) / len(values),
        "sets": len(values),
        "rtol": rtol,
        "is_level": is_level,
        "ready": ready,
        "errors": [our_errors[0], peer_errors[0]],
    }


def row_of(model):
    return kept(OURS, f"simulation/{model[1]}", lambda: measure(*model))


def show(collection, names):
    rows = on_one_core_each(row_of, [(collection, name) for name in names])
    print_headings(
        "model", "species", "theirs, µs", "ours, µs", "ratio", "our rtol", "error / theirs", "sets",
        "ready, s: ours", "theirs",
    )  # fmt: skip
    ratios = [row["peer"] / row["ours"] for row in rows]
    for name, row, ratio in zip(names, rows, ratios, strict=True):
        print_row(
            int(name[5:]), catalogue(collection)[name]["species"], figure(row["peer"] * 1e6),
            figure(row["ours"] * 1e6), figure(ratio), f"{row['rtol']:.0e}",
            f"{row['errors'][0] / row['errors'][1]:.2f}", row["sets"],
            *(f"{x:.2f}" for x in row["ready"]),
        )  # fmt: skip
    worse = [name for name, row in zip(names, rows, strict=True) if not row["is_level"]]
    print(
        f"\nGeometric mean {statistics.geometric_mean(ratios):.1f}, least {min(ratios):.1f}. "
        f"Further from the reference at every tolerance: {', '.join(worse) or 'none'}.\n"
    )


def main(numbers):
    for collection in SETS:
        if names := [x for x in catalogue(collection) if not numbers or int(x[5:]) in numbers]:
            show(collection, names)


if __name__ == "__main__":
    main({int(word) for word in sys.argv[1:]})

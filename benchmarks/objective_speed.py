"""The objective and its gradient beside AMICI, on published PEtab problems, one core each.

    python benchmarks/objective_speed.py [PROBLEM...]

Points lie within 20 % of nominal, less any at which the model blows up. AMICI runs at rtol and atol
1e-8, by the quicker of its forward and adjoint modes, and only the median time inside its
simulation call counts, without pyPESTO's. Kinetune is timed whole, at the loosest tolerance of a
fixed ladder at which its median error is no larger than AMICI's. Errors are against AMICI at 1e-12.
"In objectives" is our gradient's time over our objective's, in equal batches at equal tolerances.
"Start-up" is the processor time from the files to the first value, for a model not seen before.
"""

import math
import statistics
import sys
import time

import amici_peer
import numpy as np
from one_run import OURS, figure, kept, on_one_core_each, print_headings, print_row
from our_fits import BEST_KNOWN, forget_all_models
from published import petab_yaml, without_priors

import kinetune
from kinetune.problem.base import Order, ScoreOptions
from kinetune.problem.ode_problem import OdeProblem

# All of the 25 but Liu, whose condition AMICI misreads.
PROBLEMS = sorted([*BEST_KNOWN, "Alkan", "Lang"])
BATCH = {Order.VALUE: 256, Order.GRADIENT: 32}
CHECKED = {Order.VALUE: 7, Order.GRADIENT: 3}
SLOW = 1.0  # seconds for a gradient, beyond which one point is checked
LADDER = 10.0 ** -np.arange(4, 12.1, 0.5)
# Errors below this are the reference's own.
NOISE = 1e-10


def error(results, reference):
    """A point that only the reference solves has an infinite one.

    Its exact zeros are left out: AMICI gives one for a start value of Lang that has an effect.
    """
    results = np.where(reference == 0, 0.0, results)
    usable = np.isfinite(reference).all(axis=1)
    size = np.maximum(np.linalg.norm(reference[usable], axis=1), 1.0)
    errors = np.linalg.norm(results[usable] - reference[usable], axis=1) / size
    return max(float(statistics.median_low(np.where(np.isnan(errors), np.inf, errors))), NOISE)


def seconds(problem, points, order):
    """For one point. Of two runs the first is left out, which may have compiled."""
    times = []
    while len(times) < 2 or (sum(times[1:]) < 0.3 and len(times) < 100):
        started = time.process_time()
        problem.score(points, order, ScoreOptions(workers=1))
        times.append(time.process_time() - started)
    return statistics.median(times[1:]) / len(points)


def their_best(peer, points):
    """The quicker mode at the first point that has a gradient, and the points to check it at.

    Forward is given up once one condition has taken as long as the whole adjoint.
    """
    for x in points:
        times = {}
        for mode in ("adjoint", "forward"):
            limit = times["adjoint"] + 0.1 if times else 0.0
            results, taken = peer.score([x], 1e-8, 1e-8, mode, most_seconds=limit)
            times |= {mode: taken} if np.isfinite(results).all() else {}
        if times:
            return min(times, key=times.get), x[None] if min(times.values()) > SLOW else points
    raise RuntimeError("AMICI gives no gradient")


def reference_of(peer, points, mode):
    """At the tightest tolerance at which AMICI solves most of the points."""
    for tolerance in (1e-12, 1e-11, 1e-10):
        reference, _ = peer.score(points, tolerance, tolerance, mode)
        if np.isfinite(reference).all(axis=1).mean() > 0.5:
            return reference
    raise RuntimeError("AMICI gives no reference")


def compare(peer, definition, points, order):
    checked, batch = points[: CHECKED[order]], points[: BATCH[order]]
    mode, checked = (None, checked) if order is Order.VALUE else their_best(peer, checked)
    theirs, peer_seconds = peer.score(checked, 1e-8, 1e-8, mode)
    reference = reference_of(peer, checked, mode)
    for rtol in LADDER:
        problem = OdeProblem(definition, rtol, min(rtol / 100, 1e-8))
        scores = problem.score(checked, order, ScoreOptions(workers=1))
        ours = scores.values[:, None] if order is Order.VALUE else scores.gradients * checked
        if np.isinf(scores.values).all():
            raise RuntimeError(f"no tolerance before {rtol:g} is as accurate as AMICI")
        if error(ours, reference) <= error(theirs, reference):
            break
    return {
        "peer": peer_seconds,
        "batch": seconds(problem, batch, order),
        "single": seconds(problem, points[:1], order),
        "values": seconds(problem, points[: BATCH[Order.GRADIENT]], Order.VALUE),
        "modes": ["adjoint" if problem.compiled.prefers_adjoint else "forward", mode],
        "rtol": rtol,
        "errors": [error(ours, reference), error(theirs, reference)],
    }


def measure(name):
    forget_all_models()
    path, started = petab_yaml(name), time.perf_counter()
    kinetune.load(path).evaluate()
    start_up = [time.perf_counter() - started, amici_peer.seconds_to_build(path)]
    definition = without_priors(path)
    nominal, lower, upper = np.array(
        [(x.nominal, x.lower, x.upper) for x in definition.estimated]
    ).T
    factors = 1.2 ** np.random.default_rng(1).uniform(-1, 1, (BATCH[Order.VALUE], len(nominal)))
    points = np.clip(nominal * factors, lower, upper)
    values = OdeProblem(definition).score(points, Order.VALUE, ScoreOptions(1)).values
    points = np.resize(points[values < math.inf], points.shape)
    peer = amici_peer.Peer(name, [x.id for x in definition.estimated])
    return {"start": start_up} | {x.name: compare(peer, definition, points, x) for x in BATCH}


def row_of(name):
    return kept(OURS, f"objective/{name}", lambda: measure(name))


def main(names):
    rows, table, worse = on_one_core_each(row_of, names), [], []
    print_headings(
        "problem", "objective, µs", "ratio", "one point", "gradient, µs", "ratio", "one point",
        "in objectives", "mode: ours, AMICI's", "start-up, s", "ratio",
    )  # fmt: skip
    for name, row in zip(names, rows, strict=True):
        cells, ratios, gradient = [], [], row["GRADIENT"]
        for order in BATCH:
            part = row[order.name]
            ratios += [part["peer"] / part["batch"], part["peer"] / part["single"]]
            cells += [part["batch"] * 1e6, *ratios[-2:]]
            if part["errors"][0] > part["errors"][1]:
                worse.append(f"{name} ({order.name.lower()}, {part['errors'][0]:.0e})")
        table.append([*ratios, row["start"][1] / row["start"][0]])
        cells.append(gradient["batch"] / gradient["values"])
        start = f"{row['start'][0]:.2f}", figure(table[-1][-1])
        print_row(name, *map(figure, cells), ", ".join(gradient["modes"]), *start)
    for label, summary in (("geometric mean", statistics.geometric_mean), ("least", min)):
        a, b, c, d, e = (figure(summary(column)) for column in zip(*table, strict=True))
        print_row(f"**{label}**", "", a, b, "", c, d, "", "", "", e)
    print("\nFurther from the reference than AMICI at every tolerance:", ", ".join(worse) or "none")


if __name__ == "__main__":
    main(sys.argv[1:] or PROBLEMS)

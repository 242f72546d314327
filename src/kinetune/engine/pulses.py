"""Keep the solver from stepping over a smooth pulse in time.

A Gaussian or a pair of sigmoids is flat on both sides, so error control alone can miss it.
"""

from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from functools import reduce

import numpy as np

from kinetune.model.calculus import directional
from kinetune.model.expression import ONE, TIME, ZERO, Expr, apply, constant, select, total
from kinetune.model.graph import dependents, substitute, symbols_in, walk

_STEPS_FOR_PULSES = 200
# A centre that is ahead by no more than rounding has been reached.
ROUNDING, _LEAST_WAIT = 1e-12, 1e-100
# So far below a rate times its wait that no state is much smaller, and yet above its rounding.
_SIZE_SHARE = 1e-5


class Pulses(IntEnum):
    """The results of the kernel, which hold until the next stop."""

    SHARE = 0  # of a segment that one step may cover
    CENTRE = 1  # the next time at which a pulse may peak or a sigmoid turn
    SIZE = 2  # a scale for the absolute tolerance while every state is still zero


def pulse_results(rates: Mapping[Expr, Expr], switches: Sequence[Expr]) -> list[Expr]:
    """`rates` are by state. A state with a constant rate is a clock, and counts as time."""
    roots = list(rates.values())
    moving = dependents(roots, [TIME, *rates])
    speeds = {TIME: ONE} | {x: rate for x, rate in rates.items() if rate not in moving}
    timed = dependents(roots, speeds)
    shapes = [x for x in walk(roots) if x in timed and _can_pulse(x, timed, speeds)]
    active = _activity(roots, set(shapes), timed, switches)
    is_active = _any(active.values())

    waits = [
        select(wait > ROUNDING * apply("abs", TIME) + _LEAST_WAIT, wait, np.inf)
        for wait in _waits_for_centres(shapes, speeds, rates)
    ]
    wait = select(is_active, reduce(_lesser, waits), np.inf) if waits else constant(np.inf)
    size = ZERO
    if waits:
        # At zero, a sigmoid such as 1 + tanh(time - 100) is rounding noise for a long while.
        there = substitute([x for x in roots if active[x] is not ZERO], {TIME: TIME + wait})
        size = _SIZE_SHARE * wait * total(apply("abs", rate) for rate in there)
    return [
        select(is_active, 1 / _STEPS_FOR_PULSES, np.inf),
        TIME + wait,
        select(size < np.inf, size, 0),
    ]


def _can_pulse(node: Expr, timed: set[Expr], speeds: Mapping[Expr, Expr]) -> bool:
    """Whether time enters otherwise than in a polynomial or a plain exponential."""
    if node.op == "exp":
        return not speeds.keys().isdisjoint(walk(directional(node.args, speeds)))
    if node.op == "div":
        return node.args[1] in timed
    return node.op in ("pow", "sin", "cos", "tanh", "atan", "cosh")


def _activity(
    rates: Sequence[Expr], shapes: set[Expr], timed: set[Expr], switches: Sequence[Expr]
) -> dict[Expr, Expr]:
    """Whether each rate may pulse, as a formula of the switches.

    A term that a switch has turned off, such as a smooth ramp that is over, does not. One with
    a parameter of zero for a factor does, since its sensitivities still pulse.
    """
    varying = dependents(rates, set(symbols_in(rates)).union([TIME]).difference(switches))
    pulsing: dict[Expr, Expr] = {}

    def gate(node: Expr) -> Expr:
        return ONE if node in varying else node

    for node in walk(rates, lambda node: node not in timed):
        inner = [pulsing[arg] for arg in node.args] if node in timed else []
        if node in shapes:
            pulsing[node] = ONE
        elif inner and node.op == "select" and node.args[0] not in varying:
            pulsing[node] = select(node.args[0], *inner[1:])
        elif inner and node.op == "mul":
            a, b = map(gate, node.args)
            pulsing[node] = select(a, select(b, _any(inner), ZERO), ZERO)
        else:
            pulsing[node] = _any(inner)
    return {rate: pulsing[rate] for rate in rates}


def _waits_for_centres(
    shapes: Sequence[Expr], speeds: Mapping[Expr, Expr], states: Iterable[Expr]
) -> list[Expr]:
    """The time until each straight line inside a shape is zero, as time - 60 is in a Gaussian.

    A step that ends there sees the pulse, however narrow it is.
    """
    nodes = walk(x for x in shapes if x.op not in ("sin", "cos"))
    slopes = dict(zip(nodes, directional(nodes, speeds), strict=True))
    bent = dependents(slopes.values(), speeds)
    driven = dependents(nodes, [x for x in states if x not in speeds])

    def is_straight(node: Expr) -> bool:
        return node not in driven and slopes[node] not in bent

    lines = dict.fromkeys(
        arg
        for node in nodes
        if not is_straight(node) and node.op not in ("sin", "cos")
        for arg in node.args
        if is_straight(arg) and slopes[arg] is not ZERO
    )
    return [-line / slopes[line] for line in lines]


def _lesser(a: Expr, b: Expr) -> Expr:
    return select(a < b, a, b)


def _any(conditions: Iterable[Expr]) -> Expr:
    distinct = [condition for condition in dict.fromkeys(conditions) if condition is not ZERO]
    return reduce(Expr.__or__, distinct) if distinct else ZERO

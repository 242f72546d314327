"""Bound the step while a rate may pulse in time.

A Gaussian or a pair of sigmoids is flat on both sides, so error control alone can miss it.
"""

from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np

from kinetune.model.calculus import directional
from kinetune.model.expression import ONE, TIME, ZERO, Expr, select
from kinetune.model.graph import dependents, symbols_in, walk

_STEPS_FOR_PULSES = 200


def longest_share(rates: Sequence[Expr], switches: Sequence[Expr]) -> Expr:
    """The share of a segment that one step may cover, as a formula of the switches.

    A term that a switch has turned off, such as a smooth ramp that is over, sets no bound. One with
    a parameter of zero for a factor does, since its sensitivities still pulse.
    """
    timed = dependents(rates, [TIME])
    varying = dependents(rates, set(symbols_in(rates)).union([TIME]).difference(switches))
    pulsing: dict[Expr, Expr] = {}

    def gate(node: Expr) -> Expr:
        return ONE if node in varying else node

    for node in walk(rates, lambda node: node not in timed):
        inner = [pulsing[arg] for arg in node.args] if node in timed else []
        if node in timed and _can_pulse(node, timed):
            pulsing[node] = ONE
        elif inner and node.op == "select" and node.args[0] not in varying:
            pulsing[node] = select(node.args[0], *inner[1:])
        elif inner and node.op == "mul":
            a, b = map(gate, node.args)
            pulsing[node] = select(a, select(b, _any(inner), ZERO), ZERO)
        else:
            pulsing[node] = _any(inner)
    return select(_any(pulsing[rate] for rate in rates), 1 / _STEPS_FOR_PULSES, np.inf)


def _can_pulse(node: Expr, timed: set[Expr]) -> bool:
    """Whether time enters otherwise than in a polynomial or a plain exponential."""
    if node.op == "exp":
        return TIME in walk(directional(node.args, {TIME: ONE}))
    if node.op == "div":
        return node.args[1] in timed
    return node.op in ("pow", "sin", "cos", "tanh", "atan", "cosh")


def _any(conditions: Iterable[Expr]) -> Expr:
    distinct = [condition for condition in dict.fromkeys(conditions) if condition is not ZERO]
    return reduce(Expr.__or__, distinct) if distinct else ZERO

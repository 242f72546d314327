"""Turn the discontinuities of rates and triggers into switches.

A switch holds the value of a comparison or a floor, frozen during a step, so the solver only ever
sees smooth rates. It flips at a time known beforehand, or where its margin is found to cross zero.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from kinetune.model.calculus import directional
from kinetune.model.expression import (
    ONE,
    TIME,
    TRUTH_VALUED,
    ZERO,
    Expr,
    apply,
    constant,
    equal,
    select,
    symbol,
)
from kinetune.model.graph import dependents, evaluate, rewrite, substitute, symbols_in, walk

# The first time after zero. Its powers in a rate must neither underflow nor overflow.
JUST_AFTER = 1e-30


@dataclass(frozen=True)
class Switch:
    """`live` is what `frozen` should be now; `margin` is positive while they agree."""

    frozen: Expr
    live: Expr
    margin: Expr
    time: Expr | None = None


def clock_speeds(rates: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
    """Time and the states with a constant rate, which models use in its place, with their rates."""
    moving = dependents(rates.values(), [TIME, *rates])
    return {TIME: ONE} | {x: rate for x, rate in rates.items() if rate not in moving}


def earliest(times: Sequence[Expr]) -> Expr:
    return reduce(lambda a, b: select(a < b, a, b), times, constant(np.inf))


def with_switches(
    roots: Sequence[Expr], states: Sequence[Expr], speeds: Mapping[Expr, Expr]
) -> tuple[list[Expr], list[Switch]]:
    """The formulas in terms of switches, and those switches, inner ones first."""
    driven = [x for x in states if x not in speeds]
    finder = _Finder(driven, set(speeds), _sign_guards(roots, driven))
    smooth = rewrite(roots, finder.replace)
    switches = list(finder.switches.values())
    needed = set(walk(smooth))
    for switch in reversed(switches):
        if switch.frozen in needed:
            needed.update(walk([switch.live], needed.__contains__))
    return smooth, [switch for switch in switches if switch.frozen in needed]


def pacemakers(switches: Sequence[Switch], speeds: Mapping[Expr, Expr]) -> list[Expr]:
    """Rates for extra states that make the steps resolve margins such as sin(time) - 0.99."""
    margins = [switch.margin for switch in switches if switch.time is None]
    slopes = directional(margins, speeds)
    bends = directional(slopes, speeds)
    return [slope for slope, bend in zip(slopes, bends, strict=True) if bend is not ZERO]


class _Finder:
    def __init__(self, states: Sequence[Expr], clocks: set[Expr], guards: set[Expr]):
        self.guards = guards
        self.switches: dict[Expr, Switch] = {}
        self._states, self._clocks = set(states), clocks
        self._follows: dict[Expr, tuple[bool, bool]] = {}

    def _depends(self, root: Expr) -> tuple[bool, bool]:
        """Whether a formula moves with the states, and whether with time or another clock."""
        known = self._follows
        for node in walk([root], known.__contains__):
            if node not in known:
                known[node] = (
                    node in self._states or any(known[arg][0] for arg in node.args),
                    node in self._clocks or any(known[arg][1] for arg in node.args),
                )
        return known[root]

    def replace(self, node: Expr, args: list[Expr]) -> Expr | None:
        op = node.op
        if node in self.guards:
            return select(node.args[0], *args[1:])
        if op in ("select", "and", "or", "not"):
            tested = 1 if op == "select" else len(args)
            return apply(op, *map(self.truth, args[:tested]), *args[tested:])
        if op not in ("lt", "le", "eq", "floor", "abs", "min", "max"):
            return None
        on_state, on_time = map(any, zip(*map(self._depends, args), strict=True))
        if not (on_state or on_time):
            return None
        if op == "floor":
            return self._floor(args[0])
        if op == "lt":
            return self._less(*args)
        if op == "le":
            return ~self._less(args[1], args[0])
        if op == "eq":
            return self._equal(*args)
        # Error control copes with a kink in the states; one in time may be a pulse's edge.
        if on_state:
            return None
        if op == "abs":
            return select(self._less(args[0], ZERO), -args[0], args[0])
        return select(self._less(*args), *(args if op == "min" else reversed(args)))

    def truth(self, value: Expr) -> Expr:
        """A number used as a condition is a comparison with zero."""
        return ~self._equal(value, ZERO) if any(self._depends(value)) else value

    def _equal(self, a: Expr, b: Expr) -> Expr:
        return ~(self._less(a, b) | self._less(b, a))

    def _less(self, a: Expr, b: Expr) -> Expr:
        gap = b - a
        if not self._depends(gap)[0] and self._clocks.intersection(walk([gap])) <= {TIME}:
            [slope] = directional([gap], {TIME: ONE})
            if not self._depends(slope)[1]:
                return self._positive_line(slope, substitute([gap], {TIME: ZERO})[0])
        frozen = self._name()
        return self._add(Switch(frozen, a < b, select(frozen, gap, -gap)))

    def _positive_line(self, slope: Expr, offset: Expr) -> Expr:
        """slope * time + offset > 0, as switches that turn on at the first time they hold."""
        root = -offset / slope
        rising = self._from(root + apply("abs", _finite(root)) * 2.0**-52 + JUST_AFTER)
        return select(slope > 0, rising, select(slope < 0, ~self._from(root), offset > 0))

    def _from(self, time: Expr) -> Expr:
        return self._add(Switch(self._name(), time <= TIME, TIME - time, time))

    def _floor(self, x: Expr) -> Expr:
        frozen = self._name()
        return self._add(
            Switch(frozen, apply("floor", x), apply("min", x - frozen, frozen + 1 - x))
        )

    def _name(self) -> Expr:
        return symbol(f"<switch {len(self.switches)}>")

    def _add(self, switch: Switch) -> Expr:
        return self.switches.setdefault(switch.live, switch).frozen


def _finite(x: Expr) -> Expr:
    return select(equal(apply("abs", x), np.inf), 0, x)


def _sign_guards(roots: Sequence[Expr], states: Sequence[Expr]) -> set[Expr]:
    """Choices like `x > 0 ? f(x) : 0` with f(0) = 0, which only keep rounding errors out of f.

    Stopping for each would cost a logic model most of its time. Continuity is tested at two
    arbitrary points; taking a jump for a guard would leave it to the error control.
    """
    guards = set()
    known_states = set(states)
    for node in walk(roots):
        if node.op != "select" or node.args[0].op not in ("lt", "le"):
            continue
        compared = set(node.args[0].args) - {ZERO}
        if len(compared) != 1 or not compared <= known_states:
            continue
        branches = node.args[1:]
        inside = walk(branches)
        if TIME in inside or any(x.op in TRUTH_VALUED or x.op == "floor" for x in inside):
            continue
        [state] = compared
        values = {x.name: np.array([1.3, 2.7]) + i / 7 for i, x in enumerate(symbols_in(branches))}
        yes, no = evaluate(branches, {**values, state.name: 0.0})
        if np.all(yes == no) and state in dependents(branches, [state]).intersection(inside):
            guards.add(node)
    return guards

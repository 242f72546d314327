"""A system as lists of formulas, one list for each kernel, and the place of every symbol.

All that a lane knows of its solve is one block of numbers:

    clock | inputs | captured | switches | parameters | states | hoisted | triggers | event queue

A sensitivity direction is a second block of the same shape that holds the derivatives.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property, reduce
from itertools import accumulate

import numpy as np

from kinetune.engine.hoisting import hoisted, regrouped
from kinetune.engine.pulses import pulse_results
from kinetune.engine.switching import Switch, clock_speeds, earliest, pacemakers, with_switches
from kinetune.engine.system import System
from kinetune.model.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    constant,
    equal,
    select,
    symbol,
)
from kinetune.model.graph import dependents, resolve, rewrite, substitute, walk
from kinetune.model.system import Event


class Clock(IntEnum):
    """The first places of a block, which the driver sets before it calls a kernel."""

    TIME = 0
    STEP_START = 1
    TIME_SLOPE = 2  # h times the stage's coefficient of df/dt
    SHIFT = 3  # 1 / (gamma h)
    SLACK = 4  # how far below zero a state may be and count as zero under a root
    ACTION = 5  # the event to execute, or CHANGE


CHANGE = -1
CLOCK = (TIME, *(symbol(f"<{place.name}>") for place in list(Clock)[1:]))
_NEGLIGIBLE = 1e-100


@dataclass(frozen=True)
class Lowered:
    """`kernels` maps a kernel's name to its results, in the order that the driver expects:

    initial: parameters and states.  setup: hoisted values.  outputs: the system's outputs.
    switches: live values, margins, and the next known time of a flip.
    watch: whether a switch of unknown time has flipped, and the margins of those.
    events: triggers, delays, priorities, captured values.  jump: new values of `jump_targets`.
    pulses: as `pulses.Pulses` lists them.
    """

    inputs: Sequence[Expr]
    captured: Sequence[Expr]
    switches: Sequence[Switch]
    parameters: Sequence[Expr]
    states: Sequence[Expr]
    hoisted: Sequence[Expr]
    rates: Sequence[Expr]
    kernels: dict[str, list[Expr]]
    events: Sequence[Event]
    jump_targets: Sequence[Expr]
    # Parameters and hoisted values whose derivative is zero in every direction.
    unvaried: frozenset[Expr] = frozenset()

    def varying_only(self, inputs: Sequence[Expr]) -> "Lowered":
        """The same, for directions that vary no other inputs."""
        starts, setup = self.kernels["initial"], self.kernels["setup"]
        moved = dependents(starts, inputs)
        moving = {x for x, start in zip(self.parameters, starts, strict=False) if start in moved}
        moved = dependents(setup, moving.union(self.jump_targets))
        still = [x for x, value in zip(self.hoisted, setup, strict=True) if value not in moved]
        return replace(self, unvaried=frozenset({*still, *self.parameters} - moved))

    @property
    def sections(self) -> dict[str, Sequence[Expr]]:
        return {
            "clock": CLOCK,
            "inputs": self.inputs,
            "captured": self.captured,
            "switches": [switch.frozen for switch in self.switches],
            "parameters": self.parameters,
            "states": self.states,
            "hoisted": self.hoisted,
        }

    @property
    def block(self) -> list[Expr]:
        return [x for section in self.sections.values() for x in section]

    @property
    def starts(self) -> dict[str, int]:
        ends = accumulate((len(section) for section in self.sections.values()), initial=0)
        return dict(zip([*self.sections, "triggers"], ends, strict=True))

    @cached_property
    def saturating(self) -> list[int]:
        """The states in which a denominator of the rates is a polynomial."""
        below = [node.args[1] for node in walk(self.rates) if node.op == "div"]
        used = set(walk(below, lambda node: node.op not in ("add", "sub", "mul", "div", "neg")))
        return [i for i, state in enumerate(self.states) if state in used]

    def states_in(self, kernel: str) -> list[int]:
        used = set(walk(self.kernels[kernel]))
        return [i for i, state in enumerate(self.states) if state in used]


def lower(system: System) -> Lowered:
    model = system.model
    events = model.events
    states = [symbol(name) for name in model.rates]
    parameters = [symbol(name) for name in model.initial if name not in model.rates]
    start = resolve(model.initial)
    initial = [start[x.name] for x in (*parameters, *states)]

    conditions = [select(event.trigger, ONE, ZERO) for event in events]
    speeds = clock_speeds(dict(zip(states, model.rates.values(), strict=True)))
    smooth, switches = with_switches([*model.rates.values(), *conditions], states, speeds)
    rates, triggers = smooth[: len(states)], smooth[len(states) :]
    for number, rate in enumerate(pacemakers(switches, speeds)):
        states.append(symbol(f"<pacemaker {number}>"))
        rates.append(rate)
        initial.append(ONE)

    jumps = _jumps(system)
    kernels = {
        "rates": rates,
        "switches": _switch_results(switches),
        "watch": _watch_results(switches),
        "events": [
            *triggers,
            *(ZERO if event.delay is None else event.delay for event in events),
            *(constant(-np.inf) if event.priority is None else event.priority for event in events),
            *(value for event in events for value in event.captured.values()),
        ],
        "jump": list(jumps.values()),
        "outputs": list(system.outputs),
    }
    kernels = {name: with_safe_roots(results, states) for name, results in kernels.items()}
    frozen = [switch.frozen for switch in switches]
    kernels["pulses"] = pulse_results(dict(zip(states, kernels["rates"], strict=True)), frozen)
    moving = [*CLOCK, *states, *frozen]
    rates, setup = hoisted(regrouped(kernels.pop("rates"), moving), moving, "hoisted")
    return Lowered(
        inputs=system.inputs,
        captured=[symbol(name) for event in events for name in event.captured],
        switches=switches,
        parameters=parameters,
        states=states,
        hoisted=list(setup),
        rates=rates,
        kernels={"initial": initial, "setup": list(setup.values()), **kernels},
        events=events,
        jump_targets=list(jumps),
    )


def with_safe_roots(roots: Sequence[Expr], states: Sequence[Expr]) -> list[Expr]:
    """Under a root or a power, read a state that is zero within the tolerance as zero.

    A state that is truly negative still gives NaN, and so a failed solve.
    """
    moves = dependents(roots, states)
    powers = [x for x in walk(roots) if x.op in ("pow", "sqrt") and x.args[0] in moves]
    if not powers:
        return list(roots)
    floor = -CLOCK[Clock.SLACK]
    # Zero itself passes through, and keeps its derivative.
    snapped = {x: select((x > floor) & (x < _NEGLIGIBLE) & ~equal(x, 0), 0, x) for x in states}
    bases = dict(zip(powers, substitute([x.args[0] for x in powers], snapped), strict=True))
    return rewrite(roots, lambda x, args: apply(x.op, bases[x], *args[1:]) if x in bases else None)


def _switch_results(switches: Sequence[Switch]) -> list[Expr]:
    coming = [select(s.time > TIME, s.time, np.inf) for s in switches if s.time is not None]
    return [
        *(switch.live for switch in switches),
        *(switch.margin for switch in switches),
        earliest(coming),
    ]


def _watch_results(switches: Sequence[Switch]) -> list[Expr]:
    watched = [switch for switch in switches if switch.time is None]
    flipped = [(s.live < s.frozen) | (s.live > s.frozen) for s in watched]
    return [reduce(Expr.__or__, flipped, ZERO), *(switch.margin for switch in watched)]


def _jumps(system: System) -> dict[Expr, Expr]:
    """Every variable that can jump, with its new value after the action in the clock."""
    actions = {CHANGE: system.change, **dict(enumerate(e.updates for e in system.model.events))}
    new: dict[Expr, Expr] = {}
    for action, updates in actions.items():
        chosen = equal(CLOCK[Clock.ACTION], action)
        for name, value in updates.items():
            variable = symbol(name)
            new[variable] = select(chosen, value, new.get(variable, variable))
    return new

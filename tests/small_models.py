"""Models and problems built from formulas, without files."""

import numpy as np

from kinetune.engine.simulator import Simulator
from kinetune.model.expression import Expr, constant, symbol
from kinetune.model.system import Model
from kinetune.problem.definition import Definition, Experiment, Measurement, Observable, Parameter
from kinetune.problem.ode_problem import OdeProblem


def symbols(names):
    return [symbol(name) for name in names.split()]


def as_expr(value):
    return value if isinstance(value, Expr) else constant(value)


def model_of(rates, events=(), **initial):
    return Model(
        initial={name: as_expr(value) for name, value in initial.items()},
        rates={name: as_expr(rate) for name, rate in rates.items()},
        quantities={name: symbol(name) for name in initial},
        events=tuple(events),
    )


def course(model, times, names, **tolerances):
    return Simulator(model, **tolerances).simulate(times, names.split())


def problem_of(model, formula, times, estimated, periods=None, noise=1.0, data=0.0, **tolerances):
    """With the default noise and data, residuals are the simulated values."""
    experiment = Experiment("e") if periods is None else Experiment("e", tuple(periods))
    rows = zip(times, np.broadcast_to(data, len(times)), strict=True)
    definition = Definition(
        model,
        tuple(Parameter(name, value, 1e-3, 1e3) for name, value in estimated.items()),
        (experiment,),
        (Observable("o", formula, as_expr(noise)),),
        tuple(Measurement("o", "e", float(time), float(value)) for time, value in rows),
    )
    return OdeProblem(definition, **tolerances)


def slopes_of(function, x, step=1e-30):
    """The exact Jacobian of a closed form, by complex steps."""
    x = np.asarray(x, dtype=complex)
    return np.stack([function(*(x + 1j * step * e)).imag / step for e in np.eye(len(x))], axis=-1)


def random_network(rng, species, reactions):
    """Mass-action and saturating conversions, bindings and splittings that conserve mass.

    Gives the model, each species' mass, and the rate constants' values by name.
    """
    x = [symbol(f"x{i}") for i in range(species)]
    masses = 1 + np.arange(species) % 2
    light, heavy = np.flatnonzero(masses == 1), np.flatnonzero(masses == 2)
    rates, constants = dict.fromkeys(range(species), as_expr(0)), {}
    for number in range(reactions):
        constants[f"k{number}"] = 10 ** rng.uniform(-1.5, 2)
        pair, single = list(rng.choice(light, 2)), [rng.choice(heavy)]
        same = list(rng.choice(light if rng.random() < 0.5 else heavy, 2, replace=False))
        used, made = [(pair, single), (single, pair), (same[:1], same[1:])][rng.integers(3)]
        flux = symbol(f"k{number}")
        for i in used:
            flux = flux * (x[i] if rng.random() < 0.7 else x[i] ** 1.5 / (0.5 + x[i] ** 1.5))
        for i in used:
            rates[i] = rates[i] - flux
        for i in made:
            rates[i] = rates[i] + flux
    starts = {f"x{i}": float(rng.uniform(0.1, 2) * (rng.random() < 0.7)) for i in range(species)}
    model = model_of({f"x{i}": rate for i, rate in rates.items()}, **starts, **constants)
    return model, masses, constants

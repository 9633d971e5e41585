"""The runs of `paired.py`. They use only what every release since 7b0912c has, so that any commit can make them.

Each takes a problem's name, the budget, the evaluations at a time and a seed. It returns the best feasible value, or
the points of a front.
"""

import contextlib
import math

import numpy as np
import runs
from structures import STRUCTURES

import islandopt


def _options(evals, at_once, seed):
    return {"max_evals": evals, "concurrency": at_once if at_once > 1 else None, "seed": seed, "progress": False}


def sizing(name, evals, at_once, seed):
    """`evals` is for each variable. A name that ends in `/each` has a limit for each member."""
    name, _, form = name.partition("/")
    structure = STRUCTURES[name]
    analyse, options = getattr(structure, form or "worst"), _options(evals * len(structure.bounds), at_once, seed)
    result = islandopt.minimize(lambda x: islandopt.Outcome(*analyse(x)), structure.bounds, **options)
    return result.fun if structure.each(result.x)[1].max() <= 0 else math.inf


def design(name, evals, at_once, seed):
    from design_problems import Design

    problem, options = Design(name), _options(evals, at_once, seed)
    if problem.objectives == 1:
        islandopt.minimize(problem.outcome, problem.bounds(), **options)
        return float(problem.feasible(evals).min(initial=math.inf))
    return islandopt.pareto(problem.outcome, problem.bounds(), n_objectives=problem.objectives, **options).fun.tolist()


RESISTORS = [1e3, 1.2e3, 1.5e3, 1.8e3, 2.2e3, 2.7e3, 3.3e3, 3.9e3, 4.7e3, 5.6e3, 6.8e3, 8.2e3, 10e3, 12e3, 15e3]
CAPACITORS = [4.7e-9, 6.8e-9, 10e-9, 15e-9, 22e-9, 33e-9, 47e-9, 68e-9, 100e-9]


def catalogue(name, evals, at_once, seed):
    """The filter of standard parts in `examples/filter`, by its transfer function: the gain at 10 kHz, in dB."""

    def outcome(parts):
        def gain(hertz):
            s, (r1, r2, c1, c2) = 2j * np.pi * hertz, (parts[part] for part in space)
            return -20 * np.log10(abs(1 + s * c2 * (r1 + r2) + s * s * r1 * r2 * c1 * c2))

        return islandopt.Outcome(gain(1e4), [gain(np.logspace(1, 5, 401)).max() - 0.5, -1 - gain(1e3)])

    space = {part: islandopt.Choice(RESISTORS if "R" in part else CAPACITORS) for part in ("R1", "R2", "C1", "C2")}
    result = islandopt.minimize(outcome, space, **_options(evals, at_once, seed))
    return result.fun if result.success else math.inf


def front(name, evals, at_once, seed):
    from pymoo.problems import get_problem

    problem = get_problem(name)

    def outcome(x):
        values, g = problem.evaluate(x, return_values_of=["F", "G"])
        return islandopt.Outcome(values, g) if problem.has_constraints() else values

    box = np.column_stack([problem.xl, problem.xu])
    return islandopt.pareto(outcome, box, n_objectives=problem.n_obj, **_options(evals, at_once, seed)).fun.tolist()


CURVES = {
    "decays": (lambda t, p: p[0] * np.exp(-p[1] * t) + p[2] * np.exp(-p[3] * t) + p[4], [(0.05, 5)] * 5),
    "peaks": (
        lambda t, p: sum(p[k] * np.exp(-(((t - p[k + 1]) / p[k + 2]) ** 2)) for k in (0, 3, 6)),
        [(0.5, 5), (0, 10), (0.2, 2)] * 3,
    ),
    "ringing": (
        lambda t, p: p[0] * np.exp(-p[1] * t) * np.cos(p[2] * t + p[3]),
        [(0.5, 5), (0.02, 0.6), (0.5, 12), (-3, 3)],
    ),
    "growth": (lambda t, p: p[0] / (1 + np.exp(p[1] - p[2] * t)) ** (1 / p[3]), [(1, 9), (0, 8), (0.2, 3), (0.2, 3)]),
}


def fit(name, evals, at_once, seed):
    """The sum of squares, over that at the true parameters, which the seed draws. `evals` is for each parameter."""
    if name in CURVES:
        (model, box), rng, t = CURVES[name], np.random.default_rng(seed), np.linspace(0, 10, 80)
        truth = np.array([low + rng.uniform(0.15, 0.85) * (high - low) for low, high in box])
        data = model(t, truth) + 0.02 * rng.standard_normal(len(t))

        def residuals(p):
            return model(t, p) - data
    else:
        import calibration

        residuals, box = calibration.Case(name, seed), calibration.BOX
        truth = residuals.truth
    found = islandopt.least_squares(residuals, box, **_options(evals * len(box), at_once, seed))
    return found.fun / np.square(residuals(truth)).sum()


def _bbob_case(name, evals, instance):
    """The function, its box and a seed. `name` is as "f8/10", for the function's number and the dimension."""
    import ioh

    number, dim = map(int, name.removeprefix("f").split("/"))
    function = ioh.get_problem(number, instance, dim)
    return runs.Counted(function, function.optimum.y, evals), [(-5, 5)] * dim, 100 * instance + number


def bbob(name, evals, at_once, seed):
    """The error. The seed chooses the instance too."""
    counted, box, seed = _bbob_case(name, evals, seed)
    with contextlib.suppress(runs.Finished):
        islandopt.minimize(counted, box, **_options(evals, at_once, seed))
    return float(counted.error)


def bbob_in_rounds(name, evals, at_once, seed):
    """The same through `Optimizer`, which is told each whole round before it is asked for the next."""
    counted, box, seed = _bbob_case(name, evals, seed)
    with (
        contextlib.suppress(runs.Finished),
        islandopt.Optimizer(box, max_evals=evals, concurrency=at_once, seed=seed) as search,
    ):
        while trials := search.ask(at_once):
            for trial in trials:
                search.tell(trial, counted(trial.x))
    return float(counted.error)

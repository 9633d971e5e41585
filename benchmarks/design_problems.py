"""Problems of the `bocode` package, which needs PyTorch: real designs, measured materials, and classic functions."""

import functools
from typing import NamedTuple

import numpy as np

import islandopt


class Variable(NamedTuple):
    low: float
    high: float
    kind: str  # "real", "integer", "grid" (ordered values) or "category"
    options: list[float]


class Design:
    """Called with a value for each variable, it returns the objectives, to be minimised, and the constraints."""

    def __init__(self, name):
        self._problem = _load(name)
        self.objectives, self.constraints = self._problem.num_objectives, self._problem.num_constraints
        pairs = np.sort(self._problem.torch_bounds.double().numpy(), axis=1).tolist()
        self.variables = list(map(_variable, pairs, self._problem.resolved_variable_types()))
        self.made = []

    def __call__(self, values):
        import torch

        f, g = self._problem.evaluate(torch.tensor([[float(value) for value in values]], dtype=torch.float64))
        self.made.append((-f[0].numpy(), g[0].numpy()))
        return self.made[-1]

    def at(self, unit):
        """The values at a point of the unit box."""
        return [
            v.low + u * (v.high - v.low)
            if v.kind == "real"
            else v.options[min(int(u * len(v.options)), len(v.options) - 1)]
            for u, v in zip(np.clip(unit, 0, 1), self.variables, strict=True)
        ]

    def feasible(self, evals):
        """The objectives of those among the first `evals` points that met the constraints."""
        rows = [f for f, g in self.made[:evals] if (g <= 0).all() and np.isfinite(f).all()]
        return np.reshape(rows, (-1, self.objectives))

    def bounds(self):
        """As islandopt takes them. A category is text, so that it has no order."""
        forms = {
            "real": lambda v: (v.low, v.high),
            "integer": lambda v: islandopt.Integer(int(v.low), int(v.high)),
            "grid": lambda v: islandopt.Choice(v.options),
            "category": lambda v: islandopt.Choice([str(option) for option in v.options]),
        }
        return {f"x{j}": forms[v.kind](v) for j, v in enumerate(self.variables)}

    def outcome(self, point):
        f, g = self(point.values())
        value = f.tolist() if self.objectives > 1 else f.item()
        return islandopt.Outcome(value, constraints={f"g{i}": limit for i, limit in enumerate(g.tolist())})


@functools.cache
def _load(name):
    import bocode
    import torch

    torch.set_num_threads(1)
    return bocode.get_problem(name)()


def _variable(pair, kind):
    if kind == "continuous":
        return Variable(*pair, "real", [])
    if kind == "integer":
        options = np.arange(np.ceil(pair[0]), np.floor(pair[1]) + 1).tolist()
        return Variable(options[0], options[-1], "integer", options)
    options = sorted(set(map(float, kind)))
    return Variable(*pair, "category" if options == list(range(len(options))) else "grid", options)

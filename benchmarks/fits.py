"""`least_squares` on NIST's reference data sets for nonlinear regression, beside SciPy's from random starts.

The folder holds the .dat files from https://www.itl.nist.gov/div898/strd/nls/.
Nelson's, of two predictors, is left out. A run succeeds if it comes within 1e-4, relative, of the certified sum of
squares.
"""

import argparse
import contextlib
import re
from pathlib import Path

import numpy as np
import pandas as pd
import runs
from scipy import optimize

import islandopt

FUNCTIONS = {"exp": np.exp, "cos": np.cos, "sin": np.sin, "arctan": np.arctan, "pi": np.pi}


class DataSet:
    def __init__(self, path, digits=None):
        text, self.digits = path.read_text(), digits
        table = np.array(re.findall(r"b\d+ = +(\S+) +(\S+) +(\S+) +(\S+)", text), float)
        self.errors, self.least = table[:, 3], float(re.search(r"Residual Sum of Squares: +(\S+)", text)[1])
        ends = np.column_stack([table[:, :3] / 3, table[:, :3] * 3])
        self.low, self.high = ends.min(axis=1), ends.max(axis=1)
        self.y, self.x = np.loadtxt(text.rpartition("Data:")[2].splitlines()[1:]).T
        formula = " ".join(re.search(r"\n +y += (.*?)\+ +e\s", text, re.DOTALL)[1].split())
        if not re.fullmatch(r"(?:[-+*/()\[\]. x\d]|b\d|exp|cos|sin|arctan|pi)*", formula):
            raise ValueError(f"{path} has an unknown model")
        self.formula = compile(formula.replace("[", "(").replace("]", ")"), path.name, "eval")

    def residuals(self, b, exact=False):
        with np.errstate(all="ignore"):
            y = eval(self.formula, {**FUNCTIONS, "x": self.x, **{f"b{j + 1}": v for j, v in enumerate(b)}})
        return (y if exact or not self.digits else np.array([float(f"{v:.{self.digits}g}") for v in y])) - self.y

    def squares(self, b):
        with np.errstate(all="ignore"):
            return np.square(self.residuals(b, exact=True)).sum()


def ours(data, evals, seed):
    bounds = np.column_stack([data.low, data.high])
    result = islandopt.least_squares(data.residuals, bounds, max_evals=evals, seed=seed, progress=False)
    return result.x, result.standard_errors


def scipy_restarts(data, evals, seed):
    rng, seen = np.random.default_rng(seed), []

    def residuals(b):
        if len(seen) == evals:
            raise runs.Finished
        found = data.residuals(b)
        seen.append((np.nan_to_num(found @ found, nan=np.inf), b.copy()))
        return found

    options = {"x_scale": "jac", "diff_step": data.digits and 10 ** (-data.digits / 2)}
    with contextlib.suppress(runs.Finished), np.errstate(all="ignore"):
        while True:
            with contextlib.suppress(ValueError, np.linalg.LinAlgError):
                start = rng.uniform(data.low, data.high)
                optimize.least_squares(residuals, start, bounds=(data.low, data.high), **options)
    return min(seen, key=lambda pair: pair[0])[1], None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102], help="tuning used those below 100")
    parser.add_argument("--evals", type=int, default=300, help="a variable")
    parser.add_argument("--digits", type=int, help="round the model's output; success is then within 1e-2")
    parser.add_argument("--only-ours", action="store_true")
    options, rows = parser.parse_args(), []
    for path in (path for path in sorted(options.folder.glob("*.dat")) if path.stem != "Nelson"):
        data = DataSet(path, options.digits)
        for solver in (ours, scipy_restarts)[: 2 - options.only_ours]:
            for seed in options.seeds:
                x, errors = solver(data, options.evals * len(data.low), seed)
                solved = data.squares(x) <= data.least * (1.01 if options.digits else 1.0001)
                # Terms of a sum may come in another order.
                off = np.abs(np.sort(errors) / np.sort(data.errors) - 1).max() if errors is not None else np.inf
                rows.append((path.stem, solver.__name__, solved, off if solved and solver is ours else np.nan))
    table = pd.DataFrame(rows, columns=["set", "solver", "solved", "off"])
    shown = table.pivot_table("solved", "set", "solver", "sum")
    print(shown.assign(standard_errors_off_by=table.groupby("set").off.max()).to_string(float_format="{:.1e}".format))
    print(shown.sum().to_string(), f"\nof {len(shown) * len(options.seeds)}")


if __name__ == "__main__":
    main()

"""A comparison in the files of the `ioh` package's logger `Analyzer`, which IOHanalyzer reads.

Each configuration has a folder. In it, each problem has a JSON file that lists the runs, and a text file with their
improvements. Like that logger, they give the distance from the optimum where one is known, and else the value.
"""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..storage.schema import ComparisonRun
from ..support import Plain
from .targets import RUN

_VERSION = "0.4.2"  # of the logger whose form this is
_COLUMNS = ["evaluations", "raw_y"]


def write(
    folder: Path,
    runs: Sequence[ComparisonRun],
    improvements: pd.DataFrame,
    signs: Mapping[str, float],
    optima: Mapping[str, float | None],
) -> None:
    """A run that found no feasible point has the worst value that there is."""
    gains = improvements.groupby(RUN).indices
    folders = _file_names(run.config for run in runs)
    nfev, values = improvements["nfev"].to_numpy(int), improvements["fun"].to_numpy(float)
    for config, home in folders.items():
        for number, (problem, name) in enumerate(_file_names(optima).items(), 1):
            own, optimum = [run for run in runs if (run.config, run.problem) == (config, problem)], optima[problem]
            maximised, dim = signs[problem] < 0 and optimum is None, len(own[0].x)
            y = values if optimum is None else signs[problem] * (values - optimum)
            lines, entries, worst = [], [], np.finfo(float).max * (-1 if maximised else 1)
            for run in own:
                rows = gains.get((config, problem, run.seed), [])
                steps = list(zip(nfev[rows].tolist(), y[rows].tolist(), strict=True)) or [(run.nfev, float(worst))]
                entries.append({"instance": 1, "evals": run.nfev, "best": _best(*steps[-1], run.x)})
                steps += [(run.nfev, steps[-1][1])] * (steps[-1][0] < run.nfev)
                lines += [" ".join(_COLUMNS), *(f"{count} {value!r}" for count, value in steps)]
            data = f"data_f{number}_{name}/IOHprofiler_f{number}_DIM{dim}.dat"
            about = {
                "version": _VERSION,
                "suite": "unknown_suite",
                "function_id": number,
                "function_name": str(problem),
            }
            about |= {"maximization": maximised, "algorithm": {"name": str(config), "info": "islandopt"}}
            about |= {"attributes": _COLUMNS, "scenarios": [{"dimension": dim, "path": data, "runs": entries}]}
            (path := folder / home / data).parent.mkdir(parents=True, exist_ok=True)
            path.write_text("\n".join(lines) + "\n", "utf-8")
            (folder / home / f"IOHprofiler_f{number}_{name}.json").write_text(json.dumps(about, indent="\t"), "utf-8")


def _best(nfev: int, value: float, x: Plain) -> dict[str, Plain]:
    """A point that is not all numbers is left out."""
    cells = list(x.values()) if isinstance(x, dict) else np.asarray(x).tolist()
    is_numbers = all(isinstance(cell, int | float | np.number) for cell in cells)
    return {"evals": nfev, "y": value, "x": list(map(float, cells)) if is_numbers else []}


def _file_names(names: Iterable[str]) -> dict[str, str]:
    """Each is safe as a part of a path, and unlike the others even where case does not count."""
    found: dict[str, str] = {}
    for name in dict.fromkeys(names):
        safe = re.sub(r"[^A-Za-z0-9-]+", "-", str(name)).strip("-")[:60] or "unnamed"
        while safe.lower() in map(str.lower, found.values()):
            safe += f"-{len(found) + 1}"
        found[name] = safe
    return found

"""When runs came within given errors of the optimum, and the two summaries of that which COCO has made usual."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..support.errors import UsageError

DECADES = tuple(10.0**power for power in range(2, -9, -1))
USUAL = tuple(10.0 ** (power / 5) for power in range(10, -41, -1))  # five a decade

RUN = ["config", "problem", "seed"]  # the columns that name a run


def hits(runs: pd.DataFrame, improvements: pd.DataFrame, errors: ArrayLike) -> pd.DataFrame:
    """A row for each run and `error`: whether it was `reached`, and the evaluations `spent` until then or in all."""
    wanted = _checked(errors)
    by_run, spent = improvements.groupby(RUN, sort=False).indices, np.full((len(runs), len(wanted)), np.nan)
    nfev, found = improvements["nfev"].to_numpy(float), improvements["error"].to_numpy(float)
    for row, key in enumerate(runs[RUN].itertuples(index=False, name=None)):
        if (rows := by_run.get(key)) is not None:
            spent[row] = np.append(nfev[rows], np.nan)[(-found[rows]).searchsorted(-wanted)]
    table = runs.loc[runs.index.repeat(len(wanted)), [*RUN, "nfev"]].reset_index(drop=True)
    table = table.assign(error=np.tile(wanted, len(runs)), reached=~np.isnan(spent.ravel()))
    return table.assign(spent=np.where(table["reached"], spent.ravel(), table["nfev"]))


def _checked(errors: ArrayLike) -> np.ndarray:
    try:
        wanted = np.array(errors, float, ndmin=1)
    except (TypeError, ValueError):
        wanted = np.empty(0)
    if wanted.ndim != 1 or not len(wanted) or not (wanted >= 0).all():
        raise UsageError(f"errors must be distances from the optimum, each a number of at least 0, not {errors!r}")
    return pd.unique(wanted)


def running_times(found: pd.DataFrame) -> pd.DataFrame:
    groups = found.groupby(["problem", "config", "error"], sort=False)
    table = pd.DataFrame({"runs": groups.size(), "reached": groups["reached"].sum()})
    return table.assign(ert=(groups["spent"].sum() / table["reached"]).fillna(np.inf)).reset_index()


def shares(found: pd.DataFrame) -> pd.DataFrame:
    """A row for each count of evaluations at which a configuration's share rises, and for its first and its last."""
    parts = []
    for config, rows in found.groupby("config", sort=False):
        times = np.sort(rows.loc[rows["reached"], "spent"].to_numpy())
        nfev = np.unique([1, *times, rows["nfev"].max()]).astype(np.int64)
        parts.append(
            pd.DataFrame({"config": config, "nfev": nfev, "share": times.searchsorted(nfev, "right") / len(rows)})
        )
    return pd.concat(parts, ignore_index=True)

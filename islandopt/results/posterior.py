"""The tables of a posterior sample."""

from collections.abc import Mapping

import numpy as np

from .history import Table

SAMPLES, BANDS, CHECKED = "samples", "bands", "checked"  # tables
_QUANTILES = {"2.5%": 0.025, "16%": 0.16, "50%": 0.5, "84%": 0.84, "97.5%": 0.975}


def varying(tables: Mapping[str, Table]) -> Table:
    """The columns of the samples that are numbers, and not all the same."""
    columns = {name: np.asarray(column) for name, column in tables.get(SAMPLES, {}).items()}
    finite = {name: c[np.isfinite(c)] for name, c in columns.items() if c.dtype.kind == "f"}
    return {name: columns[name] for name, c in finite.items() if len(c) and c.min() < c.max()}


def quantiles(tables: Mapping[str, Table]) -> Table:
    """A row for each of those."""
    columns = {name: column[np.isfinite(column)] for name, column in varying(tables).items()}
    found = {
        "name": list(columns),
        "mean": [c.mean() for c in columns.values()],
        "deviation": [c.std() for c in columns.values()],
    }
    found |= {name: [np.quantile(c, share) for c in columns.values()] for name, share in _QUANTILES.items()}
    return {name: np.array(cells) for name, cells in found.items()}

"""The files in a run's folder that show its result: tables, JSON and the report."""

import json
import logging
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from ..monitor import listing, report
from ..results import posterior
from ..results.designs import front_table
from ..results.history import Table
from ..results.posterior import BANDS, SAMPLES
from ..results.tables import DESIGNS
from ..results.tolerances import SPREADS, YIELDS
from ..support import files
from ..support.spreadsheets import csv_text
from .result import Result

log = logging.getLogger("islandopt")

RECORD, TABLE = "result.json", "evaluations.csv"
_CLAIMS = (YIELDS, SPREADS, SAMPLES, BANDS)  # tables that get a file each


def json_text(value: object) -> str:
    """Strict JSON: a number that is not finite becomes null."""

    def simple(item: object) -> object:
        if isinstance(item, np.ndarray | np.generic):
            item = item.tolist()
        if isinstance(item, dict):
            return {name: simple(part) for name, part in item.items()}
        if isinstance(item, list | tuple):
            return [simple(part) for part in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(simple(value), default=repr)


def csv_rows(table: Mapping[str, Iterable[object]]) -> Iterator[Iterable[object]]:
    """A number that is missing is an empty cell."""
    columns = (column.tolist() if isinstance(column, np.ndarray) else column for column in table.values())
    for row in zip(*columns, strict=True):
        yield ["" if isinstance(cell, float) and math.isnan(cell) else cell for cell in row]


def write_csv(path: Path, table: Mapping[str, Iterable[object]]) -> None:
    files.write_text(path, csv_text([table, *csv_rows(table)]))


def record(result: Result) -> dict[str, object]:
    optima = result.tables["optima"]
    design: dict[str, object] = {
        name: part for name, part in (("constraints", result.constraints), ("info", result.info)) if part
    }
    if result.cost is not None:
        design |= {"cost": result.cost, "levels": result.tables["levels"]}
    if result.reliability is not None:
        design |= {"reliability": result.reliability, "reliability_error": result.reliability_error}
    design |= {name: table for name, table in _of_claims(result).items() if name not in (SAMPLES, BANDS)}
    if result.standard_error is not None:
        design["standard_error"] = result.standard_error
    if result.residuals is not None:
        design |= {
            "residuals": result.residuals,
            "standard_errors": result.standard_errors,
            "correlation": result.correlation,
        }
    if designs := listing.Listing.of(result.setup):  # evaluations.csv has them all
        design["setup"] = result.setup | {DESIGNS: {"kind": designs.kind, "count": designs.count}}
    return {**result.as_dict(), **design, **({"optima": optima} if len(optima["fun"]) > 1 else {})}


def _of_claims(result: Result) -> dict[str, Table]:
    found = {name: result.tables[name] for name in _CLAIMS if name in result.tables}
    return found | ({"quantiles": posterior.quantiles(result.tables)} if SAMPLES in found else {})


def keep(result: Result, folder: Path) -> None:
    result.save(folder)
    files.write_text(folder / RECORD, json_text(record(result)) + "\n")
    write_csv(folder / "history.csv", result.tables["history"])
    if result.setup["n_objectives"] > 1:
        write_csv(folder / "front.csv", front_table(result._comparable()))
    else:
        write_csv(folder / "optima.csv", result.tables["optima"])
    claims = _of_claims(result)
    for name in (*_CLAIMS, "quantiles") if result.setup.keys() & {"scatter", "posterior"} else ():
        path = folder / f"{name}.csv"
        write_csv(path, claims[name]) if name in claims else path.unlink(missing_ok=True)
    if (residuals := result.residuals) is not None:
        plain = {"x": range(1, len(residuals) + 1), "residual": residuals}
        write_csv(folder / "residuals.csv", result.tables.get("compared", plain))
    else:
        (folder / "residuals.csv").unlink(missing_ok=True)


def renew(folder: Path, result: Result) -> None:
    """Write again those of the files that the folder has."""
    if (folder / RECORD).exists():
        keep(result, folder)
    if (folder / TABLE).exists():
        write_csv(folder / TABLE, result.tables["evaluations"])
    renew_report(folder, result)


def renew_report(folder: Path, result: Result) -> None:
    """If the folder has a report, write it again, or else remove it: the run may have disproved what it shows."""
    page = folder / report.FILE
    try:
        if report.TITLE not in page.read_text("utf-8", "replace"):  # It is not ours.
            return
    except OSError:
        return
    try:
        page.unlink()  # first, in case this process is stopped while it draws
        files.write_text(page, report.page(result))
    except Exception as error:  # No full disk may cost the caller the result.
        fate = "is out of date" if page.exists() else "was out of date, and has been removed"
        log.warning("%s %s; it could not be written again (%s). `islandopt report` makes a new one", page, fate, error)

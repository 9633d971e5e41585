"""Known numbers are written in drawn forms. What is read back must be the truth or a refusal.

The truth is what each cell says by itself, so it does not depend on the reader. To try more seeds, run
`python tests/test_drawn_tables.py 0 50000`.
"""

import itertools
import logging
import math
import random
import re
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from islandopt import UsageError
from islandopt.api.arguments import Arguments
from islandopt.api.columns import of_file
from islandopt.api.configure import make_problem
from islandopt.api.goal import Goal
from islandopt.evaluation.programs.measurements import Measurements
from islandopt.evaluation.programs.outputs import Output
from islandopt.evaluation.programs.tables import Unreadable

NAMES, UNITS = (
    ["force", "stress", "disp", "temp"],
    {"step": "s", "force": "kN", "stress": "MPa", "disp": "mm", "temp": "C"},
)


class Cell(NamedTuple):
    text: str
    value: float


def printf(form):
    return lambda value: Cell(form % value, float(form % value))


def fortran_f(width, decimals):
    def write(value):
        text = f"{value:{width}.{decimals}f}"
        return Cell(text, float(text)) if len(text) <= width else Cell("*" * width, math.nan)

    return write


def fortran_e(width, digits, letter):
    """0.1234E+03, and 0.1234+103 where the exponent has three digits."""

    def write(value):
        mantissa, exponent = f"{abs(value):.{digits - 1}e}".split("e")
        power = int(exponent) + 1
        text = f"{'-' * (value < 0)}0.{mantissa.replace('.', '')}{letter * (abs(power) < 100)}{power:+03d}"
        return Cell(text.rjust(width), math.copysign(float(f"{mantissa}e{exponent}"), value))

    return write


def with_decimal_comma(write):
    return lambda value: write(value)._replace(text=write(value).text.replace(".", ","))


ROOMY = [*map(printf, ["%g", "%.6e", "%.18e", "%.2f", "%.3f", "%12.4f", "%14.6E", "%-12.5g", "%+.4f", "%r", "%.0f"])]
ROOMY += [fortran_f(12, 3), fortran_e(14, 6, "E"), fortran_e(16, 8, "D")]
TIGHT = [fortran_f(8, 2), fortran_f(7, 3), fortran_f(10, 4), fortran_e(11, 5, "E"), printf("%8.2f"), printf("%9.3e")]

# Each turns a large value into the text that some program prints for it, and what that text means.
ODD_CELLS = [
    lambda value: Cell(f"{value:,.1f}", round(value, 1)),
    lambda value: Cell(f"{value:,.0f}", round(value)),
    lambda value: Cell(f"{round(value):,}".replace(",", " "), round(value)),
    lambda value: Cell(f"{value:,.1f}".replace(",", "'"), round(value, 1)),
    lambda value: Cell(f"{value:.1f}*", round(value, 1)),
    lambda value: Cell(f"*{value:.1f}", round(value, 1)),
    lambda value: Cell(f"{value:.1f}(!)", round(value, 1)),
    lambda value: Cell(f">{value:.1f}", round(value, 1)),
    lambda value: Cell(f"({value:.1f})", math.nan),
    lambda value: Cell(f"{value / 1000:.1f}k", 1000 * round(value / 1000, 1)),
    lambda value: Cell(f"{value:.1f}MPa", round(value, 1)),
    lambda value: Cell(f"\x1b[31m{value:.1f}\x1b[0m", round(value, 1)),
    lambda value: Cell(f"{value:.3e}".replace("e+0", "+"), float(f"{value:.3e}")),
    lambda value: Cell(f"{value:.3e}".replace("e", " E"), float(f"{value:.3e}")),
    *(lambda value, text=text: Cell(text, math.inf) for text in ("inf", "1.#INF00", "Infinity", "+Inf")),
    *(
        lambda value, text=text: Cell(text, math.nan)
        for text in ("********", "-nan(ind)", "NaN", "1.#QNAN", "-1.#IND", "1.#J", "NA", "overflow", "ERROR", "?", "")
    ),
]
TITLES = [
    [],
    [],
    ["Results of run 7"],
    ["Solver 2.1, built 2024-05-01", ""],
    ["# made by solver, version 3"],
    ["=" * 70],
]
FOOTERS = [
    [],
    [],
    ["Elapsed 0.3"],
    ["", "Elapsed 0.3"],
    ["Total time = 12.5 s"],
    ["done"],
    ["", "mass 12.5"],
    ["# end"],
]
INTERRUPTIONS = [
    "",
    "WARNING: slow convergence",
    " *WARNING in e_c3d\n",
    "\nrefining the mesh\n",
    "# a note",
    "-" * 30,
    "\f",
]


class Drawn(NamedTuple):
    text: str
    column: int | str
    x: int | str
    truth: list[float]
    steps: list[float]


def header_of(rng, names, separator, ordinary):
    """Its lines, and whether the rows begin with an index that it does not name."""
    joint = separator or "  "
    forms = {
        "plain": [joint.join(names)],
        "capitals": [joint.join(names).upper()],
        "comment": ["# " + joint.join(names)],
        "numpy": ["# " + " ".join(names)],
        "quoted": [joint.join(f'"{name}"' for name in names)],
        "units": [joint.join(f"{name} ({UNITS[name]})" for name in names)],
        "close units": [joint.join(f"{name}[{UNITS[name]}]" for name in names)],
        "unit row": [joint.join(names), joint.join(UNITS[name] for name in names)],
        "underlined": [joint.join(names), "-" * 47],
        "spaced out": [joint.join(names), ""],
    }
    if separator in (",", ";", "\t") and rng.random() < 0.15:
        return [joint + joint.join(names)], True  # as pandas writes it
    if not ordinary and rng.random() < 0.25:
        wrong = [["#", *names], [f"peak {name}" for name in names]]
        if "," not in separator:  # Below a spare name, 10,049.3 is two sound cells.
            wrong.append([*names, "remark"])
        return rng.choice([(forms["plain"], True), (forms["quoted"], True), *(([joint.join(w)], False) for w in wrong)])
    return rng.choice(list(forms.values())), False


def draw(seed, ordinary):
    rng = random.Random(seed)
    names = ["step", *rng.sample(NAMES, rng.randint(1, 4))]
    place, count = rng.randrange(1, len(names)), rng.randint(3, 9)
    separator = rng.choice([" ", "   ", "\t", ",", ", ", ";", " | ", ""] + ([] if ordinary else ["", "", "\t\t"]))
    formats = [rng.choice(ROOMY if separator else ROOMY[-3:] if ordinary else TIGHT) for _ in names[1:]]
    commas = separator in (";", "\t", " ") and rng.random() < 0.25
    if commas:
        formats = [with_decimal_comma(printf(rng.choice(["%.2f", "%.4e"]))) for _ in formats]
    # Between semicolons, 1.234 may well have a separator of thousands, unless another number tells.
    firsts = ["%d"] if commas else ["%8.2f", "%.3e"] if separator == ";" else ["%d", "%5d", "%8.3f", "%.3e"]
    first = printf(rng.choice(firsts))
    start, stride = rng.choice([0, 1, 1, 101]), rng.choice([1, 1, 5])
    sizes = [0.01, 1, 9] if ordinary else [1, 9]
    rows = [
        [first(start + stride * i), *(write(rng.uniform(-9, 99) * rng.choice(sizes)) for write in formats)]
        for i in range(count)
    ]
    fault = None if ordinary else rng.choice(["large", "large", "odd", "odd", "control", "interrupted", "none"])
    hit = rng.randrange(count)
    for row in rng.sample(rows, rng.randint(1, 2)) if fault in ("large", "odd") else ():
        where, large = rng.choice([place, rng.randrange(1, len(names))]), rng.uniform(1, 9.9) * 10 ** rng.randint(3, 6)
        if fault == "large" or commas:
            row[where] = formats[where - 1](large * rng.choice([1, 1, -1, 1e120]))
        else:
            cell = rng.choice(ODD_CELLS)(large)
            row[where] = cell._replace(text=cell.text.rjust(len(row[where].text) * (not separator)))

    # If numbers touch in every row, only a header can show how many there are.
    all_touch = not separator and all(any(cell.text[0] not in " -" for cell in row[1:]) for row in rows)
    by_name = rng.random() < 0.6 or all_touch
    header, indexed = (
        header_of(rng, names, separator, ordinary or not separator) if by_name or rng.random() < 0.5 else ([], False)
    )
    body = [separator.join(cell.text for cell in row) for row in rows]
    if indexed:
        body = [f"{i}{separator or ' '}{line}" for i, line in enumerate(body)]
    if fault == "control" and separator.isspace():
        body = [("0" if i == hit else " ") + " " + line for i, line in enumerate(body)]
    if fault == "interrupted":
        body.insert(max(hit, 1), rng.choice(INTERRUPTIONS))
    if header and rng.random() < 0.15:
        body[2:2] = [rng.choice(["", "\f"]), *header]
    totals = (separator or " ").join(["Total", *["1234"] * (len(names) - 1 + indexed)])
    lines = [*rng.choice(TITLES), *header, *body, *rng.choice([*FOOTERS, [totals], ["-" * 47, totals]])]
    end = rng.choice(["\n", "\n", "\r\n", "\r\r\n", "\r"])
    text = "\n".join(lines).replace("\n", end) + rng.choice([end, end, ""])
    column, x = (names[place], "step") if by_name else (place + 1 + indexed, 1 + indexed)
    return Drawn(text, column, x, [row[place].value for row in rows], [row[0].value for row in rows])


def as_output(path, drawn):
    return Output.of("v", {"column": drawn.column}).read(path).values, drawn.truth


def as_output_with_x(path, drawn):
    series = Output.of("v", {"column": drawn.column, "x": drawn.x, "match": "all"}).read(path)
    return [series.values, series.x.values], [drawn.truth, drawn.steps]


def as_data(path, drawn):
    given = {"file": path.name, "column": drawn.column, "x": drawn.x}
    data = Measurements.of("v", given, path.parent, {"v": Output(column=2, x=(1,))})
    measured = ~np.isnan(drawn.truth)
    return [data.values, data.x.values], [np.array(drawn.truth)[measured], np.array(drawn.steps)[measured]]


STEPS = make_problem(Arguments(fun=sum, bounds={"step": (0, 999)}), Goal())


def as_known(path, drawn):
    """Such a table always has a header, in which the value is named fun."""
    if isinstance(drawn.column, int):
        return as_data(path, drawn)
    path.write_bytes(re.sub(drawn.column, "fun", drawn.text, flags=re.IGNORECASE).encode())
    table = of_file(path, STEPS, set())
    return [table["fun"], table["step"]], [drawn.truth, drawn.steps]


def outcome(reader, path, drawn):
    path.write_bytes(drawn.text.encode())
    try:
        found, truth = reader(path, drawn)
    except (Unreadable, UsageError) as error:
        return "refused", str(error)
    same = np.shape(found) == np.shape(truth) and np.allclose(found, truth, rtol=1e-12, atol=0, equal_nan=True)
    return ("true", "") if same else ("wrong", f"{found} for {truth}")


READERS = [as_output, as_output_with_x, as_data, as_known]


def verdicts(reader, folder, seeds, ordinary):
    """The seeds of each verdict, each with its reason and its file."""
    found = {"true": [], "refused": [], "wrong": []}
    for seed in seeds:
        verdict, why = outcome(reader, Path(folder, "table"), drawn := draw(seed, ordinary))
        found[verdict].append(f"seed {seed}, column {drawn.column}: {why} {drawn.text!r}")
    return found


SEEDS = pytest.mark.parametrize("seeds", [range(200), pytest.param(range(200, 2000), marks=pytest.mark.slow)], ids=str)


@SEEDS
@pytest.mark.parametrize("reader", READERS)
def test_an_ordinary_table_is_read(tmp_path, reader, seeds):
    found = verdicts(reader, tmp_path, seeds, ordinary=True)
    assert not found["wrong"] and not found["refused"]


@SEEDS
@pytest.mark.parametrize("reader", READERS)
def test_an_odd_table_is_read_truly_or_refused(tmp_path, reader, seeds):
    found = verdicts(reader, tmp_path, seeds, ordinary=False)
    assert not found["wrong"]
    assert found["true"] and found["refused"]  # The draws reach both.


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # Each known table with totals has one.
    with tempfile.TemporaryDirectory() as scratch:
        for reader, ordinary in itertools.product(READERS, (True, False)):
            found = verdicts(reader, scratch, range(int(sys.argv[1]), int(sys.argv[2])), ordinary)
            print(reader.__name__, "ordinary" if ordinary else "odd", {name: len(v) for name, v in found.items()})
            for fault in found["wrong"] + (found["refused"] if ordinary else []):
                print(" ", fault)

"""`islandopt run --try`: one evaluation, with every step of it shown."""

import contextlib
import math
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..api import result_files
from ..api.configure import make_problem
from ..api.starts import with_starts
from ..evaluation.gate import violation
from ..evaluation.objective import Objective, Reading
from ..evaluation.programs.command import Command
from ..evaluation.programs.printed import tail
from ..evaluation.programs.tables import Series
from ..monitor.summary import number
from ..problem.problem import Problem
from ..problem.space import Space, by_name
from ..support import Plain, platforms, times
from ..support.errors import CommandError
from . import DONE, FAILED, output, translate
from .readers import Settings

_OFF_MIDDLE = 0.01  # of the box, at most
_LINES = 60  # of a template that is shown whole; of a longer one, only the lines that were filled in


def try_once(given: Settings, as_json: bool) -> int:
    """At x0, or else near the middle of the box. Nothing is written to the run's folder."""
    with output.stdout_reserved(as_json):
        arguments, goal = translate.arguments(given)
        arguments = with_starts(replace(arguments, address=None, checkpoint=None))
        problem = make_problem(arguments, goal)
        space = problem.space
        x = space.snap(np.vstack([space.encode(arguments.x0), _near_middle(space)])[0])
        found: dict[str, Plain] = {"x": dict(by_name(space.decode(x)))}
        _show("Point", [f"{name} = {value}" for name, value in found["x"].items()])
        with contextlib.closing(Objective(problem)) as objective:
            succeeded = _try_levels(objective, x, found) if problem.fidelity else _try(objective, x, found)
    if as_json:
        print(result_files.json_text(found))
    return DONE if succeeded else FAILED


def _try(objective: Objective, x: np.ndarray, found: dict[str, Plain]) -> bool:
    problem = objective.problem
    if isinstance(problem.fun, Command):
        reading = _launch(problem.fun, objective, x, found)
    else:
        reading = objective.batch(x[None])[0] if problem.batched else objective.point(x)
    full = reading if isinstance(reading, Reading | None) else Reading(reading)
    succeeded = full is not None and _judge(full, problem, found)
    if "directory" in found:
        _show("Directory", [found["directory"]])
    return succeeded


def _try_levels(objective: Objective, x: np.ndarray, found: dict[str, Plain]) -> bool:
    """`found` gets all that the finest level gave, and under "levels" what each gave."""
    fidelity, succeeded, tried = objective.problem.fidelity, True, []
    assert fidelity
    objective.arguments()  # Opening those is no part of a level's time.
    for depth in reversed(fidelity.depths):
        print(f"\nLevel {fidelity.label(depth)}", flush=True)
        own, started = dict[str, Plain](level=fidelity.level(depth), cost=fidelity.cost(depth)), time.perf_counter()
        succeeded &= _try(objective.at(depth), x, own)
        tried.append(own | {"seconds": time.perf_counter() - started})
    found |= {name: part for name, part in tried[-1].items() if name not in ("level", "cost", "seconds")}
    found["levels"] = tried
    print()
    _show("Levels, and how each differs from the finest", _compared(fidelity.name, tried))
    return succeeded


def _compared(name: str, tried: list[dict[str, Plain]]) -> list[str]:
    def numbers(own: dict[str, Plain]) -> dict[str, float]:
        values = own.get("fun", [])
        found = {f"fun[{m}]": v for m, v in enumerate(values)} if isinstance(values, list) else {"fun": values}
        found |= own.get("outputs", {}) | own.get("info", {}) | own.get("constraints", {})
        return {label: value for label, value in found.items() if isinstance(value, float)}

    columns, finest = list(map(numbers, tried)), tried[-1]
    rows = [[name, *(str(own["level"]) for own in tried)]]
    for label, key in ("declared cost", "cost"), ("seconds", "seconds"):
        rows.append([label, *(f"{own[key]:.3g} ({own[key] / finest[key]:.0%})" for own in tried)])
    for label, fine in columns[-1].items():
        cells = (f"{c[label]:.6g} ({c[label] - fine:+.3g})" if label in c else "none" for c in columns[:-1])
        rows.append([label[:40], *cells, f"{fine:.6g}"])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _near_middle(space: Space) -> np.ndarray:
    """The very middle has short numbers, which would hide a field that is too narrow for the run's."""
    offsets = _OFF_MIDDLE * (np.sqrt(np.arange(space.dim) + math.pi) % 1) * (space.box.integer == 0)
    return space.box.init_low + (0.5 + offsets) * (space.box.init_high - space.box.init_low)


def _described(series: Series) -> str:
    values = series.values.tolist()
    if len(values) == 1:
        return repr(values[0])
    text = f"{len(values):,} values: {_ends(values)}"
    if x := series.x:
        ends = (times.text(end, x.kind) for end in x.values[[0, -1]].tolist())
        text += f"; x from {next(ends)} to {next(ends)}"
    return text


def _accounted(result: str, account: tuple[str, ...]) -> list[str]:
    """With the lines that it was read from, if it is a table's."""
    return [result, *(f"  {line}" for line in account)]


def _ends(values: list[float]) -> str:
    return ", ".join(map(str, [*values[:3], "...", *values[-3:]] if len(values) > 7 else values))


def _summary(series: Series) -> Plain:
    values = series.values.tolist()
    return values[0] if len(values) == 1 else {"length": len(values), "first": values[0], "last": values[-1]}


def _show(title: str, lines: list[str]) -> None:
    print(title, *(f"  {line}" for line in lines), sep="\n", flush=True)


def _launch(command: Command, objective: Objective, x: np.ndarray, found: dict[str, Plain]) -> Reading | float | None:
    problem, outputs, errors = objective.problem, {}, {}
    launch = command.set_up({**by_name(problem.space.decode(x)), **objective.setting}, problem.space.reals)
    for file in (file for file in command.inputs.values() if file.is_template):
        before, after = (file.decoded(content).splitlines() for content in (file.content, file.filled(launch.values)))
        shown = [(i, line) for i, line in enumerate(after) if len(after) <= _LINES or before[i : i + 1] != [line]]
        _show(f"Template {file.name}", [f"{i + 1:3}  {line}" for i, line in shown])
    _show("Command", [platforms.join(s.words) + "".join(s.redirections) for s in launch.steps])
    try:
        started = time.monotonic()
        command.start(launch, problem.timeout)
        print(f"  ended with status 0 after {time.monotonic() - started:.2f} s")
        for name in command.outputs:
            try:
                outputs[name] = command.series(launch, name)
            except CommandError as error:
                errors[name] = error
        if command.outputs:
            told = {name: [f"{name}: FAILED: {error.reason}"] for name, error in errors.items()}
            told |= {name: _accounted(f"{name} = {_described(s)}", s.account) for name, s in outputs.items()}
            _show("Outputs", [line for name in command.outputs for line in told[name]])
        if command.data:
            data = (
                _accounted(f"{d.name}: {len(d.values):,} values: {_ends(d.values.tolist())}", d.account)
                for d in command.data
            )
            _show("Data", [line for lines in data for line in lines])
        found["outputs"] = {name: _summary(series) for name, series in outputs.items()}
        if not errors:
            return objective.read(command.outcome(launch, launch.values, outputs, problem.residuals), x)
        found["error"] = next(iter(errors.values())).reason
        names = dict.fromkeys(command.outputs[name].file for name in errors)
        for path in [*(launch.folder / name if name else launch.stdout for name in names), launch.stderr]:
            if path.is_file() and (lines := tail(path).splitlines()):
                _show(f"The end of {path.name}", lines[-40:])
    except CommandError as error:
        found["error"] = error.reason
        _show("Error", str(error).splitlines())
    finally:
        launch.move_to(kept := Path(tempfile.mkdtemp(prefix="islandopt-"), "try"))
        found["directory"] = str(kept)
    return None


def _judge(reading: Reading, problem: Problem, found: dict[str, Plain]) -> bool:
    values, details, fun = np.ravel(reading.values).tolist(), reading.details, problem.fun
    names = (
        [objective.text for objective in fun.objectives] if isinstance(fun, Command) and not problem.residuals else []
    )
    names = names or (["fun"] if len(values) == 1 else [f"fun[{m}]" for m in range(len(values))])
    _show("Objective", [f"{name} = {value!r}" for name, value in zip(names, values, strict=True)])
    found["fun"] = values[0] if len(values) == 1 else values
    if details and details.residuals is not None:
        found["residuals"] = residuals = details.residuals.tolist()
        _show("Residuals", [f"{len(residuals)} of them: {_ends(residuals)}"])
    if details and details.g:
        excess = {**details.constraints, **{n: abs(h) - problem.equality_tol for n, h in details.equalities.items()}}
        states = (f"met, by {number(-g)}" if g <= 0 else f"NOT met, by {number(g)}" for g in excess.values())
        _show("Constraints", [f"{name}: {state}" for name, state in zip(excess, states, strict=True)])
        found["constraints"] = {**details.constraints, **details.equalities}
    if details and isinstance(fun, Command) and (made := [n for n in details.info if n not in fun.outputs]):
        _show("From vectors", [f"{name} = {details.info[name]!r}" for name in made])
    if details and details.info and not isinstance(fun, Command):
        _show("Info", [f"{name} = {value}" for name, value in details.info.items()])
        found["info"] = details.info
    return all(map(math.isfinite, [*values, violation(details)]))

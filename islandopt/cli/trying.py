"""`islandopt run --try`: one evaluation, with every step of it shown."""

import contextlib
import math
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..api.configure import make_problem
from ..evaluation.gate import violation
from ..evaluation.objective import Objective, Reading
from ..evaluation.programs.command import Command
from ..evaluation.programs.outputs import tail
from ..monitor.summary import number
from ..problem.problem import Problem
from ..problem.space import by_name
from ..support import Plain, platforms
from ..support.errors import CommandError
from . import DONE, FAILED, output, translate
from .readers import Settings

_LINES = 60  # of a template that is shown whole; of a longer one, only the lines that were filled in


def try_once(given: Settings, as_json: bool) -> int:
    """At x0, or else in the middle of the box. Nothing is written to the run's folder."""
    with output.stdout_reserved(as_json):
        arguments, goal = translate.arguments(given)
        problem = make_problem(replace(arguments, address=None), goal)
        space = problem.space
        x = space.snap(np.vstack([space.encode(arguments.x0), (space.box.init_low + space.box.init_high) / 2.0])[0])
        found: dict[str, Plain] = {"x": dict(by_name(space.decode(x)))}
        _show("Point", [f"{name} = {value}" for name, value in found["x"].items()])
        if isinstance(problem.fun, Command):
            reading = _launch(problem.fun, problem, x, found)
        else:
            with contextlib.closing(Objective(problem)) as objective:
                reading = objective.batch(x[None])[0] if problem.batched else objective.point(x)
        succeeded = reading is not None and _judge(
            reading if isinstance(reading, Reading) else Reading(reading), problem, found
        )
        if "directory" in found:
            _show("Directory", [found["directory"]])
    if as_json:
        print(output.json_text(found))
    return DONE if succeeded else FAILED


def _show(title: str, lines: list[str]) -> None:
    print(title, *(f"  {line}" for line in lines), sep="\n", flush=True)


def _launch(command: Command, problem: Problem, x: np.ndarray, found: dict[str, Plain]) -> Reading | float | None:
    launch, outputs, errors = command.set_up(problem.space.decode(x), problem.space.reals), {}, {}
    for file in (file for file in command.inputs.values() if file.is_template):
        before, after = (file.decoded(content).splitlines() for content in (file.content, file.filled(launch.values)))
        shown = [(i, line) for i, line in enumerate(after) if len(after) <= _LINES or before[i : i + 1] != [line]]
        _show(f"Template {file.name}", [f"{i + 1:3}  {line}" for i, line in shown])
    _show("Command", [platforms.join(launch.words)])
    try:
        started = time.monotonic()
        command.start(launch, problem.timeout)
        print(f"  ended with status 0 after {time.monotonic() - started:.2f} s")
        for name in command.outputs:
            try:
                outputs[name] = command.read(launch, name)
            except CommandError as error:
                errors[name] = error
        if command.outputs:
            told = {name: f"{name}: FAILED: {error.reason}" for name, error in errors.items()}
            _show("Outputs", [told.get(name) or f"{name} = {outputs[name]!r}" for name in command.outputs])
        found["outputs"] = outputs
        if not errors:
            return Objective(problem).read(command.outcome(launch, launch.values, outputs, problem.residuals), x)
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
        ends = [*residuals[:3], "...", *residuals[-3:]] if len(residuals) > 7 else residuals
        _show("Residuals", [f"{len(residuals)} of them: {', '.join(map(str, ends))}"])
    if details and details.g:
        excess = {**details.constraints, **{n: abs(h) - problem.equality_tol for n, h in details.equalities.items()}}
        states = (f"met, by {number(-g)}" if g <= 0 else f"NOT met, by {number(g)}" for g in excess.values())
        _show("Constraints", [f"{name}: {state}" for name, state in zip(excess, states, strict=True)])
        found["constraints"] = {**details.constraints, **details.equalities}
    if details and details.info and not isinstance(fun, Command):
        _show("Info", [f"{name} = {value}" for name, value in details.info.items()])
        found["info"] = details.info
    return all(map(math.isfinite, [*values, violation(details)]))

"""From settings, which are plain data, to the arguments of `minimize`."""

import contextlib
import re
from collections.abc import Mapping
from pathlib import Path

from .. import functions, plugins
from ..api.arguments import Arguments
from ..api.goal import Goal, Posterior, Wanted
from ..evaluation.programs.command import Command
from ..problem.bounds import Declared, declared
from ..problem.fidelity import Fidelity
from ..problem.kinds import Bits, Kind, Permutation, Subset
from ..problem.variables import Choice, Integer, Real
from ..support import Plain, checks
from ..support.errors import UsageError
from . import constants, readers, settings
from .readers import Settings

_DEFAULT_DIM = 10
_OF_COMMAND = ("templates", "files", "outputs", "keep", "stdin", "stdout", "env", "workdir", "data", "finished")
_MOST_DIM = 10**7
_REFERENCE = re.compile(r".+:[\w.]+")  # file.py:name or module:name; any other constraint is a comparison


def arguments(given: Settings) -> tuple[Arguments, Goal]:
    if "out" in given and "checkpoint" in given:
        raise UsageError("out keeps the checkpoint too; give out or checkpoint, not both")
    for name in given.keys() & settings.OF_A_SEARCH if settings.has_designs(given) else ():
        raise UsageError(
            f"{settings.flag(name)} has no meaning for a list of designs, which is no search; leave it out"
        )
    options = {"progress": True, **search_arguments(problem_arguments(given))}
    sign = -1.0 if options.pop("maximize", False) else 1.0
    designs = {name: options.pop(name) for name in settings.OF_DESIGNS if name in options}
    wants_posterior, absolute_sigma = options.pop("posterior", False), options.pop("absolute_sigma", False)
    if absolute_sigma and not wants_posterior:
        raise UsageError("absolute_sigma is for a posterior; add --posterior, or leave it out")
    if wants_posterior and not options.get("least_squares"):
        raise UsageError("a posterior is of a fit, so it needs [data], or least_squares = true")
    goal = Goal(
        sign,
        checks.whole("n_objectives", options.pop("n_objectives", 1)),
        residuals=options.pop("least_squares", False),
        front_size=options.pop("front_size", None),
        names=options.pop("objective_names", None),
        designs=Wanted(**designs, fixed=tuple(given.get("set", ()))) if designs else None,
        posterior=Posterior(absolute_sigma) if wants_posterior else None,
    )
    if "out" in given:
        options["checkpoint"] = options.pop("out")
    return Arguments.of(options), goal


def problem_arguments(given: Settings) -> Settings:
    """`given`, with the settings that describe the problem turned into objects."""
    rest = constants.applied(given)
    objective, command, directory = (rest.pop(name, None) for name in ("objective", "command", "directory"))
    of_command = {name: rest.pop(name) for name in _OF_COMMAND if name in rest}
    dim, shift, rotate = (rest.pop(name, None) for name in ("dim", "shift", "rotate"))
    dim = None if dim is None else checks.whole("dim", dim, 1, _MOST_DIM)
    if (objective is None) == (command is None) and not (command and "outputs" in of_command):
        hint = "; with a command, objective is an expression of its [outputs]" if command else ""
        raise UsageError(f"give one objective: a built-in function, file.py:function, a study file, or a command{hint}")
    if command is None and (of_command or not isinstance(objective, str)):
        raise UsageError(f"{next(iter(of_command), 'a list of objectives')} is for a command, and there is none")
    functions_named = [text for text in rest.get("constraints", ()) if _REFERENCE.fullmatch(text)]
    comparisons = [text for text in rest.pop("constraints", ()) if text not in functions_named]
    bounds = _box("bounds", rest.get("bounds"), dim)
    fun: object
    if command is not None or ":" in objective:
        if shift is not None or rotate is not None:
            raise UsageError("shift and rotate are for the built-in functions alone")
        if command is None:
            fun = plugins.load(objective)
        else:
            fun = Command(command, directory=directory, objective=objective, constraints=comparisons, **of_command)
            rest |= {"least_squares": rest.get("least_squares", True)} if fun.data else {}
            comparisons, several = [], len(fun.objectives) > 1 and not rest.get("least_squares")
            rest |= {"n_objectives": rest.get("n_objectives", len(fun.objectives))} if several else {}
        if bounds is None:
            raise UsageError("bounds are needed: --bounds=low:high --dim N, or [variables] in a study")
    elif objective.endswith(".py"):
        raise UsageError(f"name the function too, as in {objective}:loss")
    else:
        f, dim = functions.get(objective), dim or (len(bounds) if bounds and len(bounds) > 1 else _DEFAULT_DIM)
        fun = f.rotated(dim, rotate) if rotate is not None else f if shift is None else f.shifted(dim, shift)
        bounds = _box("bounds", rest.get("bounds"), dim) or f.bounds(dim)
    rest.update(fun=fun, bounds=bounds)
    if "fidelity" in rest:
        rest["fidelity"] = Fidelity(**rest["fidelity"])
    if "scatter" in rest:
        rest["scatter"] = {name: readers.spread(entry) for name, entry in rest["scatter"].items()}
    if isinstance(rest.get("jac"), str):
        rest["jac"] = plugins.load(rest["jac"])
    if "init_bounds" in rest:
        rest["init_bounds"] = _box("init_bounds", rest["init_bounds"], len(bounds))
    if functions_named or comparisons:
        rest["constraints"] = [*map(plugins.load, functions_named), *comparisons]
    if "earlier" in rest and isinstance(bounds, dict):
        rest["earlier"] = _named_point(rest["earlier"], bounds, "earlier")
    for name in "x0", "points":
        if isinstance(rest.get(name), list):
            rest[name] = [Path(item) if isinstance(item, str) else item for item in rest[name]]
        if isinstance(rest.get(name), list | dict) and isinstance(bounds, dict):
            points = rest[name] if isinstance(rest[name], list) else [rest[name]]
            rest[name] = [_named_point(point, bounds, name) for point in points]
    return rest


def search_arguments(given: Settings) -> Settings:
    """`given`, with its algorithms and strategies created."""
    rest = dict(given)
    for setting, argument, registry in (
        ("algorithm", "algorithm", plugins.algorithms),
        ("strategies", "migration", plugins.strategies),
    ):
        if setting in rest:
            tables = [dict(item) if isinstance(item, dict) else {"name": item} for item in rest.pop(setting)]
            rest[argument] = [registry.create(table.pop("name"), **table) for table in tables]
    return rest


def _box(name: str, bounds: Plain, dim: int | None) -> Plain:
    if isinstance(bounds, dict):
        bounds = {variable: _variable(entry) for variable, entry in bounds.items()}
    elif bounds and len(bounds) == 1:
        bounds = bounds * (dim or 1)
    if bounds and name == "bounds" and dim not in (None, len(bounds)):
        raise UsageError(f"dim is {dim}, but bounds has {len(bounds)} variables")
    return bounds


def _variable(entry: Plain) -> Declared | tuple | float:
    if not isinstance(entry, dict):
        return tuple(entry) if isinstance(entry, list) else Choice([entry]) if isinstance(entry, str | bool) else entry
    when, shape = entry.get("when"), entry.get("shape")
    for key, kind in ("permutation", Permutation), ("bits", Bits):
        if key in entry:
            return kind(entry[key], when=when)
    if "subset" in entry:
        return Subset(entry["subset"], entry["size"], when=when)
    if "choices" in entry:
        return Choice(entry["choices"], shape=shape, when=when)
    ends = entry["low"], entry["high"]
    return (Integer if entry.get("integer") else Real)(*ends, log=entry.get("log", False), shape=shape, when=when)


def _named_point(point: Plain, bounds: Mapping[str, object], label: str) -> Plain:
    def value(name: str, given: object) -> object:
        if name not in bounds:  # It is a design's label, or is refused later.
            return given
        if isinstance(variable := bounds.get(name), Kind) or getattr(variable, "shape", None) is not None:
            return declared(name, variable, False).read(given)  # type: ignore[union-attr]
        if isinstance(variable, Choice):
            with contextlib.suppress(ValueError):
                given = readers.number(given) if variable.is_numeric else given
            return next((option for option in variable.options if _is_written(option, given)), given)
        return readers.read(f"{label}: {name}", readers.number, given)

    return {name: value(name, given) for name, given in point.items()} if isinstance(point, dict) else point


def _is_written(option: object, given: object) -> bool:
    return str(option) == str(given) or (isinstance(option, bool) and str(option).lower() == given)

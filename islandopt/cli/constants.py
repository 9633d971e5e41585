"""`--set name=value`: another value for a constant, or a variable that is held fixed."""

import math

from ..problem.fidelity import Fidelity
from ..support import Plain, checks
from ..support.errors import UsageError
from . import readers
from .readers import Settings


def applied(given: Settings) -> Settings:
    """`given`, with its `set` worked into the variables, and into the points and bounds that name them."""
    rest = dict(given)
    if not (texts := rest.pop("set", None)):
        return rest
    if not isinstance(bounds := rest.get("bounds"), dict):
        raise UsageError("--set needs variables with names: [variables] in a study, or --bounds name=low:high,...")
    if (name := rest.get("fidelity", {}).get("name")) in texts and name not in bounds:
        bounds = bounds | {name: _one_level(rest, texts[name].strip())}
    for name in texts.keys() - bounds.keys():
        raise UsageError(f"--set: there is no constant or variable {name!r}. {checks.suggest(name, bounds)}")
    values = {name: _held(name, text.strip(), bounds[name]) for name, text in texts.items()}
    rest["bounds"] = bounds | values
    if isinstance(rest.get("init_bounds"), dict):
        rest["init_bounds"] = {name: ends for name, ends in rest["init_bounds"].items() if name not in values}
        if not rest["init_bounds"]:
            del rest["init_bounds"]

    def held(point: Plain) -> Plain:
        if isinstance(point, dict):
            return {name: value for name, value in point.items() if name not in values}
        if isinstance(point, list) and len(point) == len(bounds) and all(isinstance(v, int | float) for v in point):
            return held(dict(zip(bounds, point, strict=True)))
        return list(map(held, point)) if isinstance(point, list) else point

    if "x0" in rest:
        rest["x0"] = held(rest["x0"])
    return rest


def _one_level(rest: Settings, text: str) -> Plain:
    """Take the fidelity out of the settings, as it is to be a constant. Returns an entry of its kind."""
    fidelity = Fidelity(**rest.pop("fidelity"))
    if "command" not in rest:
        raise UsageError(f"--set {fidelity.name} is for a command; a function's level can only be a fidelity's")
    if (max_cost := rest.pop("max_cost", None)) and "max_evals" not in rest:
        if (depth := fidelity.depth_of(text)) is None:
            raise UsageError(f"--set {fidelity.name}: {text} is no level and has no cost; give --max-evals too")
        rest["max_evals"] = max(int(max_cost * (1 + 1e-12) / fidelity.cost(depth)), 1)
    return fidelity.level(fidelity.depth_of(text) or 0)


def _held(name: str, text: str, entry: Plain) -> Plain:
    """The entry of a variable that has this one value. It keeps its condition."""
    table = entry if isinstance(entry, dict) else {}
    if table.keys() & {"shape", "permutation", "subset", "bits"}:
        raise UsageError(f"--set {name}: only a single number or choice can be held fixed")
    value = _value(f"--set {name}", text, entry)
    if "when" not in table:
        return value
    return (value if isinstance(value, dict) else {"choices": [value]}) | {"when": table["when"]}


def _value(label: str, text: str, entry: Plain) -> Plain:
    """It is of the kind that the study's `entry` has, so that a template gets 2.0 where it had 4.0."""
    if isinstance(entry, bool):
        return readers.read(label, readers.switch, text)
    if isinstance(entry, str):
        return text
    table = entry if isinstance(entry, dict) else {}
    options = table.get("choices", [])
    if any(isinstance(option, str | bool) for option in options):
        by_text = {str(option).lower() if isinstance(option, bool) else str(option): option for option in options}
        if text not in by_text:
            raise UsageError(f"{label} is {text!r}, which is none of its choices. {checks.suggest(text, by_text)}")
        return {"choices": [by_text[text]]}
    number = readers.read(label, readers.number, text)
    if not math.isfinite(number):
        raise UsageError(f"{label} is {text}, but it must be a finite number")
    if table.get("integer") and number != int(number):
        raise UsageError(f"{label} is {text}, but it is an integer variable")
    was_whole = table.get("integer") or all(isinstance(value, int) for value in options or [entry])
    return int(number) if was_whole and number == int(number) else float(number)

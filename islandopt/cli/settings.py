"""The settings of a run, which flags and study files share: the arguments of `minimize`, and some of their own."""

import argparse
from dataclasses import dataclass

from ..api import arguments
from . import readers
from .readers import Reader, Settings, number, switch, word

_SECTIONS = {arguments.SEARCH: "islands", arguments.BUDGET: "budget", arguments.PLACE: "cluster"}


@dataclass(frozen=True)
class Setting:
    name: str
    read: Reader
    help: str
    section: str = ""  # of a study file; "" for the top
    fixed: bool = True  # `resume` has no flag for it
    has_flag: bool = True  # else only a study can give it
    in_study: bool = True  # else only a flag can give it


def _of_argument(name: str, declared: arguments.Declaration) -> Setting:
    about = declared.about
    read = readers.BY_TYPE[declared.kinds[0]] if about.text == "plain" else readers.BY_NAME[str(about.text)]
    text = about.flag_help or about.help.rstrip(".")
    return Setting(about.key or name, read, text, _SECTIONS.get(about.topic, ""), about.fixed)


SETTINGS = [
    Setting("command", readers.command, "an external program as the objective, with {name} placeholders"),
    Setting("stdin", word, "a file in the program's directory, for its standard input"),
    Setting("stdout", word, "a file there, for its standard output"),
    Setting("env", readers.environment, "NAME=value, a variable of its environment; repeatable"),
    Setting("workdir", word, "where its directories are made, such as a disk that a queue's nodes share"),
    Setting("finished", readers.sign, "a pattern in its output that shows that a job in a queue has ended"),
    Setting("data", readers.tables, "measurements to fit its outputs to", has_flag=False),
    Setting("templates", readers.words, "a file for the program's directory, with each @name@ filled in; repeatable"),
    Setting("files", readers.words, "a file or folder to copy there as it is; repeatable"),
    Setting("outputs", readers.outputs, "name=pattern, whose first group is a number in the output; repeatable"),
    Setting("keep", word, "the program's directories to keep under --out: best (the default), failed, all or none"),
    Setting(
        "points", readers.points, "designs to evaluate as they are, in any form of --x0; repeatable", in_study=False
    ),
    Setting(
        "sample",
        number,
        "evaluate so many designs of a Latin hypercube; with --points and scatter, so many parts",
        in_study=False,
    ),
    Setting(
        "sweep", number, "move each variable through so many levels, around --points, x0 or the middle", in_study=False
    ),
    Setting("set", readers.constants, "name=value: change a constant, or fix a variable; repeatable", in_study=False),
    Setting("dim", number, "the number of variables (built-in functions: 10)"),
    Setting("shift", number, "move a built-in function's optimum, with this seed"),
    Setting("rotate", number, "shift and rotate a built-in function, with this seed"),
    Setting("maximize", switch, "look for the highest value"),
    Setting("n_objectives", number, "the objective returns this many values; find their front"),
    Setting("objective_names", readers.each(word), "names for those values, with commas between them"),
    Setting("front_size", number, "the most points of that front to return"),
    Setting("least_squares", switch, "the objective returns residuals; find the least sum of their squares"),
    Setting("posterior", switch, "after a fit, draw equally likely parameter sets"),
    Setting("absolute_sigma", switch, "for that, take the data's sigma as the true size of its errors"),
    Setting("out", word, "a directory for the checkpoint, result and history"),
    *(_of_argument(name, declared) for name, declared in arguments.declarations().items() if declared.about.text),
]
BY_NAME = {setting.name: setting for setting in SETTINGS}
OF_DESIGNS = ("points", "sample", "sweep")  # With any of these, a run evaluates designs and searches nothing.
OF_A_SEARCH = {
    "front_size",
    "posterior",
    "absolute_sigma",
    *(arguments.declarations()[name].about.key or name for name in arguments.OF_A_SEARCH),
}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def from_flags(options: argparse.Namespace) -> Settings:
    given = {name: getattr(options, name, None) for name in BY_NAME}
    return {name: readers.read(flag(name), BY_NAME[name].read, v) for name, v in given.items() if v is not None}


def merged(from_study: Settings, flags: Settings) -> Settings:
    """A flag overrides the study's key of its name, and one that it stands in for."""
    rivals = {"out": "checkpoint", "checkpoint": "out", **({} if "command" in from_study else {"command": "objective"})}
    replaced = {rivals[name] for name in flags if name in rivals}
    if has_designs(flags):
        replaced |= OF_A_SEARCH
        if "sweep" in flags and "x0" in from_study:
            flags = {"points": from_study["x0"], **flags}
    if not uses_scatter({**from_study, **flags}):
        replaced.add("scatter")
    return {**{name: value for name, value in from_study.items() if name not in replaced}, **flags}


def uses_scatter(given: Settings) -> bool:
    """Whether a study's tolerances count. The same study serves for nominal runs, which cost far less."""
    return {"points", "sample"} <= given.keys() if has_designs(given) else "reliability" in given


def has_designs(given: Settings) -> bool:
    return any(name in given for name in OF_DESIGNS)

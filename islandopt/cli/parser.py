"""The command line's grammar."""

import argparse
import re
from collections.abc import Iterable, Sequence

from .. import __version__
from ..support import checks
from . import repeats
from .readers import Reader, constants, environment, outputs, plugins, switch, words
from .settings import BY_NAME, OF_A_SEARCH, OF_DESIGNS, SETTINGS, Setting, flag

_SPELLINGS = {
    "strategies": ("--strategy", "--migration"),
    "constraints": ("--constraint", "--constraints"),
    "templates": ("--template", "--templates"),
    "files": ("--file", "--files"),
    "outputs": ("--output", "--outputs"),
}
_GROUPS = {"": "problem and run", "islands": "islands", "budget": "budget", "cluster": "where to run"}
_ACTIONS: dict[Reader, type[argparse.Action] | str] = {
    switch: argparse.BooleanOptionalAction,
    plugins: "append",
    words: "append",
    outputs: "append",
    environment: "append",
    constants: "append",
}


def _add(parser: argparse.ArgumentParser, settings: Iterable[Setting]) -> None:
    groups = {section: parser.add_argument_group(title) for section, title in _GROUPS.items()}
    for setting in settings:
        action, metavar = _ACTIONS.get(setting.read, "store"), None if setting.read is switch else "VALUE"
        if not setting.has_flag:
            continue
        names = _SPELLINGS.get(setting.name, [flag(setting.name)])
        added = groups[setting.section].add_argument(*names, dest=setting.name, action=action, help=setting.help)
        added.metavar = metavar


def build() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    parser = argparse.ArgumentParser(
        prog="islandopt",
        description="Island-model black-box optimisation on Ray.",
        epilog="Exit status: 0 done, 1 the run failed, 2 bad usage, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"islandopt {__version__}")
    commands = parser.add_subparsers(dest="subcommand", required=True, metavar="COMMAND")

    def command(name: str, handler: str, text: str, json: bool = False) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(handler=handler)
        repeats.watch(sub)
        if json:
            sub.add_argument("--json", action="store_true", help="print one JSON object, and nothing else")
        return sub

    run = command("run", "run:run", "optimise a built-in function, your own, or a study", json=True)
    run.add_argument("objective", nargs="?", help="a built-in function, file.py:function, or study.toml")
    run.add_argument("--try", dest="trial", action="store_true", help="evaluate one point, and show every step of that")
    _add(run, (s for s in SETTINGS if s.name not in OF_DESIGNS))

    evaluate = command("evaluate", "run:evaluate", "evaluate a list of designs, a sample or a sweep", json=True)
    evaluate.add_argument("objective", nargs="?", help="a built-in function, file.py:function, or study.toml")
    _add(evaluate, (s for s in SETTINGS if s.name not in OF_A_SEARCH))

    resume = command("resume", "run:resume", "continue a run that was started with --out", json=True)
    resume.add_argument("directory")
    _add(resume, (s for s in SETTINGS if not s.fixed))

    ask = command("ask", "queue:ask", "fill directories for a program that you or a batch queue will run", json=True)
    ask.add_argument("objective", nargs="?", metavar="study", help="study.toml, or the folder of a run that has begun")
    ask.add_argument("-n", type=int, default=1, help="how many (default: 1). The first -n is the default concurrency")
    _add(ask, SETTINGS)

    tell = command("tell", "queue:tell", "read the directories of `ask` whose jobs have finished", json=True)
    tell.add_argument("directory", help="the run's folder")
    for name, text in ("--failed", "count these as failed"), ("--finished", "take their outputs for whole"):
        tell.add_argument(name, nargs="+", action="extend", default=[], metavar="ID", help=f"{text}: ids, or all")

    forget = command("forget", "forget:forget", "mark evaluations of a run as void, and free their budget", json=True)
    forget.add_argument("directory", help="the run's folder")
    forget.add_argument(
        "ids", nargs="*", metavar="ID", help="rows of its evaluations, counted from 0, or a range: 10-20"
    )
    forget.add_argument("--where", metavar="CONDITION", help="on the columns of evaluations.csv, such as 'mass == 0'")
    forget.add_argument("--undo", action="store_true", help="bring forgotten ones back: those named, or else all")

    init = command("init", "study:init", "write a commented study that runs, and its model")
    init.add_argument("path", nargs="?", default="study.toml")

    report = command("report", "tools:report", "write an HTML page about a run, even one that still goes on")
    report.add_argument("run", help="a run's directory, or a saved result")
    report.add_argument("-o", "--out", "--output", help="the page (default: report.html beside the run)")

    watch = command("watch", "tools:watch", "serve a run's report on this machine, and keep it current")
    watch.add_argument("run", help="a run's directory")
    watch.add_argument("--port", type=int, default=8765, help="on 127.0.0.1; 0 for any free one (default: 8765)")

    compare = command("compare", "tools:compare", "compare set-ups over problems and seeds", json=True)
    compare.add_argument("problems", nargs="+", help="built-in functions, or file.py:function with --bounds")
    compare.add_argument(
        "-c",
        "--config",
        action="append",
        required=True,
        help="default, a preset, an algorithm, or 'NAME: flags of run'; repeatable",
    )
    compare.add_argument("--seeds", type=int, default=10, help="runs of each (default: 10)")
    compare.add_argument("--out", help="a directory for the runs, tables and plot; the same command continues")
    shared = (
        "bounds dim shift rotate maximize batched constraints max_evals workers address resources cluster_wait progress"
        " recheck"
    )
    _add(compare, (BY_NAME[name] for name in shared.split()))

    command("list", "tools:catalogue", "show the algorithms, strategies, presets and functions", json=True)
    check = command("check", "check:check", "check that a device agrees with one CPU thread, and time it")
    check.add_argument("--device", default="cpu", choices=("cpu", "cuda"))
    return parser, dict(commands.choices)


def parse(argv: Sequence[str]) -> argparse.Namespace:
    joined: list[str] = []
    for item in argv:  # argparse would take the value in `--bounds -5:5` for a flag
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-\.?\d", item):
            joined[-1] += f"={item}"
        else:
            joined.append(item)
    parser, commands = build()
    options, unknown = parser.parse_known_args(joined)
    if unknown:
        sub = commands[options.subcommand]
        name = unknown[0].partition("=")[0]
        guess = checks.nearest(name, sub._option_string_actions)
        if options.subcommand == "evaluate" and name in commands["run"]._option_string_actions:
            guess = "It is for `islandopt run`, and evaluate searches nothing. "
        elif options.subcommand == "run" and name in commands["evaluate"]._option_string_actions:
            guess = "It is for `islandopt evaluate`. "
        sub.exit(2, f"islandopt: error: unknown argument {unknown[0]}. {guess}See {sub.prog} --help\n")
    return options

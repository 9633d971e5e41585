"""`islandopt list`, `report`, `watch` and `compare`."""

import argparse
import contextlib
import inspect
import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from ..support import checks, platforms
from ..support.errors import UsageError
from . import DONE, output, parser, settings, translate

if TYPE_CHECKING:
    from pandas import DataFrame

    from ..comparison.outcome import Comparison


def catalogue(options: argparse.Namespace) -> int:
    from .. import functions, plugins
    from ..api import result_files
    from ..api.presets import PRESETS, Preset

    def line(found: object) -> str:
        return f"BROKEN: {found}" if isinstance(found, Exception) else (inspect.getdoc(found) or "").partition("\n")[0]

    def set_up(preset: Preset) -> str:
        moves = " and ".join(type(strategy).__name__ for strategy in preset.migration) or "no migration"
        return f"{preset.algorithm.label} as published, {preset.islands} x {preset.population}, {moves}"

    with output.stdout_reserved(True):  # a plug-in may print as it loads
        sections = {
            "algorithms": {name: line(found) for name, found in plugins.algorithms.available().items()},
            "strategies": {name: line(found) for name, found in plugins.strategies.available().items()},
            "presets": {name: set_up(preset) for name, preset in PRESETS.items()},
            "functions": {name: f"{f.title}, in [{f.low:g}, {f.high:g}]" for name, f in functions.FUNCTIONS.items()},
        }
    if options.json:
        print(result_files.json_text(sections))
    else:
        blocks = (
            [title.capitalize(), *(f"  {n:18} {text}" for n, text in rows.items())] for title, rows in sections.items()
        )
        print("\n\n".join(map("\n".join, blocks)))
    return DONE


def report(options: argparse.Namespace) -> int:
    from ..api.result import load
    from ..monitor import following
    from ..monitor import report as pages

    run = Path(options.run)
    page = Path(options.out) if options.out else run / "report.html" if run.is_dir() else run.with_suffix(".html")
    if run.is_dir():
        follower = following.Follower(run)
        page.write_text(pages.page(follower.result(), follower.news()), "utf-8")
    else:
        load(run).report(page)
    print(page)
    return DONE


def watch(options: argparse.Namespace) -> int:
    from ..monitor import watching

    folder, port = Path(options.run).absolute(), checks.whole("--port", options.port, 0, 65535)
    if folder.is_file():
        raise UsageError(f"{options.run} is no folder; give the one that the run has as --out or checkpoint=")
    if not folder.exists():
        print(f"islandopt: there is no {options.run} yet; the page waits for that run", file=sys.stderr)
    try:
        server = watching.server(folder, port)
    except OSError as error:
        raise UsageError(f"port {port} cannot be used ({error.strerror}); give another with --port") from None
    with server, contextlib.suppress(KeyboardInterrupt):
        print(f"http://127.0.0.1:{server.server_port}/", flush=True)
        server.serve_forever()
    return DONE


def compare(options: argparse.Namespace) -> int:
    from ..api import result_files
    from ..comparison import running

    flags = settings.from_flags(options)
    where = {
        name: flags.pop(name)
        for name in ("workers", "address", "resources", "cluster_wait", "max_evals", "recheck")
        if name in flags
    }
    out, progress = flags.pop("out", None), flags.pop("progress", True)
    with output.stdout_reserved(options.json):
        problems = {name: translate.problem_arguments({**flags, "objective": name}) for name in options.problems}
        configs = dict(map(_configuration, options.config))
        if len(configs) < len(options.config):
            raise UsageError("two configurations have the same name")
        found = running.compare(configs, problems, seeds=options.seeds, checkpoint=out, progress=progress, **where)
    tables = {"runs": found.runs, "summary": found.summary(), "tests": found.tests(), "ranks": found.ranks()}
    if out:
        _write_comparison(found, tables, Path(out))
    if options.json:
        print(result_files.json_text({name: table.to_dict("records") for name, table in tables.items()}))
    else:
        print(found)
    return DONE


def _write_comparison(found: "Comparison", tables: dict[str, "DataFrame"], out: Path) -> None:
    from importlib.util import find_spec

    from ..api import result_files

    files = [path.relative_to(out).as_posix() for path in found.files.values()]
    more = {"runs": found.runs.assign(file=files), "curves": found.curves, "history": found.history, "flow": found.flow}
    more |= {"running_times": found.running_times(), "targets_reached": found.targets_reached()}
    for name, table in (tables | more).items():
        result_files.write_csv(out / f"{name}.csv", table.astype(object).where(table.notna(), None).to_dict("list"))
    found.to_latex(out / "table.tex")
    shutil.rmtree(out / "ioh", ignore_errors=True)  # An earlier command may have had other configurations.
    found.to_ioh(out / "ioh")
    figures = {"comparison": found.plot, "ranks": found.plot_ranks, "targets": found.plot_targets}
    for name, draw in (figures | {"islands": found.plot_islands}).items() if find_spec("matplotlib") else ():
        draw().savefig(out / f"{name}.png")


def _configuration(text: str) -> tuple[str, object]:
    name, marker, flags = text.partition(": -")
    if not marker and not text.startswith("-"):
        return text, text
    try:
        words = platforms.split(f"-{flags}" if marker else text)
    except ValueError as error:
        raise UsageError(f"--config {text!r}: {error}") from None
    return name, translate.search_arguments(settings.from_flags(parser.parse(["run", *words])))

"""`islandopt run` and `islandopt resume`."""

import argparse
import os
import shlex
import sys
from dataclasses import dataclass
from pathlib import Path

from ..api import optimize
from ..api.arguments import Arguments, Goal
from ..api.result import Result
from ..driver.view import Observer, RunView
from ..monitor.summary import variables
from ..storage import settings as settings_file
from ..storage.schema import RunSettings
from ..support import checks, files
from ..support.errors import UsageError
from . import DONE, FAILED, INTERRUPTED, output, paths, settings, study, translate
from .readers import Settings


@dataclass
class Launch(Observer):
    """Where a run's settings came from, with absolute paths. It writes them down for `resume`."""

    study: Path | None
    from_study: Settings
    from_flags: Settings

    @property
    def given(self) -> Settings:
        return settings.merged(self.from_study, self.from_flags)

    def start(self, run: RunView) -> None:
        """Only now has the folder been accepted as this run's."""
        folder = Path(self.given["out"])
        path = paths.relative_path(self.study, folder) if self.study else None
        parts = (paths.relative(part, folder) for part in (self.from_study, self.from_flags))
        settings_file.write(folder, RunSettings(path, next(parts), next(parts), str(folder)))


def run(options: argparse.Namespace) -> int:
    flags, path = settings.from_flags(options), None
    if options.objective and options.objective.lower().endswith(".toml"):
        path = Path(options.objective)
    elif options.objective:
        flags["objective"] = options.objective
    launch = Launch(path and path.absolute(), study.read_study(path) if path else {}, paths.absolute(flags, Path.cwd()))
    return _launch(launch, options.json)


def resume(options: argparse.Namespace) -> int:
    """What has changed in the study overrides earlier flags, and new flags override everything."""
    folder = Path(os.path.abspath(options.directory))
    stored = settings_file.read(folder)

    def files_found(base: Path) -> int:
        has_study = stored.study is not None and os.path.isfile(os.path.abspath(base / stored.study))
        return has_study + paths.files_found(settings.merged(stored.from_study, stored.from_flags), base)

    base = max((folder, Path(stored.origin)), key=files_found)  # the folder may have moved with its project, or alone
    path = None if stored.study is None else Path(os.path.abspath(base / stored.study))
    earlier, flags = (paths.absolute(part, base) for part in (stored.from_study, stored.from_flags))
    now = study.read_study(path) if path and path.exists() else earlier
    flags = {name: value for name, value in flags.items() if now.get(name) == earlier.get(name)}
    return _launch(Launch(path, now, {**flags, **settings.from_flags(options), "out": str(folder)}), options.json)


def _launch(launch: Launch, as_json: bool) -> int:
    given = launch.given
    result: Result | None = None
    try:
        with output.stdout_reserved(as_json):
            result = _optimise(given, [launch] if "out" in given else [])
    except BaseException as error:
        result = getattr(error, "result", None)
        raise
    finally:
        if isinstance(result, Result) and result.nfev:
            print(output.json_text(_record(result)) if as_json else result, flush=True)
            if "out" in given:
                _keep(result, Path(given["out"]))
    if result.stop == "interrupted":
        if "out" in given:
            print(f"Continue with: islandopt resume {shlex.quote(given['out'])}", file=sys.stderr)
        return INTERRUPTED
    return DONE if result.success else FAILED


def _optimise(given: Settings, watchers: list[Observer]) -> Result:
    if "out" in given and "checkpoint" in given:
        raise UsageError("out keeps the checkpoint too; give out or checkpoint, not both")
    arguments = {"progress": True, **translate.search_arguments(translate.problem_arguments(given))}
    sign = -1.0 if arguments.pop("maximize", False) else 1.0
    n_objectives = checks.whole("n_objectives", arguments.pop("n_objectives", 1))
    if "out" in given:
        arguments["checkpoint"] = arguments.pop("out")
    return optimize.run(Arguments.of(arguments), Goal(sign, n_objectives), watchers)


def _record(result: Result) -> dict[str, object]:
    optima = result.tables["optima"]
    return {**result.as_dict(), **({"optima": optima} if len(optima["fun"]) > 1 else {})}


def _keep(result: Result, folder: Path) -> None:
    result.save(folder)
    files.write_text(folder / "result.json", output.json_text(_record(result)) + "\n")
    output.write_csv(folder / "history.csv", result.tables["history"])
    if result.setup["n_objectives"] > 1:
        values = {f"fun[{m}]": column for m, column in enumerate(result.fun.T)}
        output.write_csv(folder / "front.csv", {**variables(result), **values})
    else:
        output.write_csv(folder / "optima.csv", result.tables["optima"])

"""`islandopt run` and `islandopt resume`."""

import argparse
import os
import sys
from dataclasses import dataclass
from pathlib import Path

from ..api import arguments
from ..support.errors import UsageError
from . import copies, paths, pipes, reuse, settings, study, study_copy
from .readers import Settings

_NOT_IN_A_TRY = {
    ("out", "checkpoint", "keep"): "writes no run's folder, and says where it keeps a program's directory",
    ("workers", "address", "resources", "cluster_wait", "dashboard", "device"): "evaluates in this process",
    ("retries",): "evaluates once",
}
_AS_IN_A_TRY = {"workers": 1, "dashboard": False, "device": "cpu", "retries": 0}
_OF_A_SEARCH = {
    *(name for name, setting in settings.BY_NAME.items() if setting.section in ("islands", "budget")),
    *(name for name, declared in arguments.declarations().items() if declared.about.topic == arguments.SEARCH),
    *("known", "noisy", "front_size", "objective_names", "threads", "mode", "checkpoint_every", "record", "recheck"),
    *("on_error", "progress", "scatter", "reliability", "posterior", "absolute_sigma"),
}


@dataclass
class Sources:
    """Where a run's settings came from, with absolute paths. `resume` needs to tell them apart."""

    study: Path | None
    from_study: Settings
    from_flags: Settings

    @property
    def given(self) -> Settings:
        return copies.standing_in(settings.merged(self.from_study, self.from_flags))

    def remember(self) -> None:
        from ..storage import schema
        from ..storage import settings as settings_file

        folder = Path(self.given["out"])
        path = paths.relative_path(self.study, folder) if self.study else None
        parts = (paths.relative(part, folder) for part in (self.from_study, self.from_flags))
        settings_file.write(folder, schema.RunSettings(path, next(parts), next(parts), str(folder)))
        copies.keep(self.given)
        study_copy.keep(self.study, self.given)

    @classmethod
    def of_command_line(cls, options: argparse.Namespace) -> "Sources":
        flags, path = settings.from_flags(options), None
        if options.objective and options.objective.lower().endswith(".toml"):
            path = Path(options.objective)
        elif options.objective:
            flags["objective"] = options.objective
        return cls(path and path.absolute(), study.read_study(path) if path else {}, paths.absolute(flags, Path.cwd()))

    @classmethod
    def of_folder(cls, directory: str, options: argparse.Namespace, reread: bool = True) -> "Sources":
        """What has changed in the study overrides earlier flags if it is `reread`, and new flags override all."""
        from ..storage import settings as settings_file

        folder = Path(os.path.abspath(directory))
        stored = settings_file.read(folder)

        def files_found(base: Path) -> int:
            has_study = stored.study is not None and os.path.isfile(os.path.abspath(base / stored.study))
            return has_study + paths.files_found(settings.merged(stored.from_study, stored.from_flags), base)

        base = max((folder, Path(stored.origin)), key=files_found)  # it may have moved with its project, or alone
        path = None if stored.study is None else Path(os.path.abspath(base / stored.study))
        earlier, flags = (paths.absolute(part, base) for part in (stored.from_study, stored.from_flags))
        if copied := study_copy.in_the_place_of_lost(folder, stored, base):
            path, earlier, flags = copied
        now = study_copy.read(folder, path) if reread and path and path.exists() else earlier
        if copied:  # Its paths are new only because it lies elsewhere.
            earlier |= {name: now[name] for name in paths.PATHS if name in now}
        flags = {name: value for name, value in flags.items() if now.get(name) == earlier.get(name)}
        new = paths.absolute(settings.from_flags(options), Path.cwd())
        return cls(path, now, {**flags, **new, "out": str(folder)})

    def launch(self, as_json: bool) -> int:
        with pipes.outliving_readers():
            if self.given.get("progress", True):
                print("islandopt: loading", file=sys.stderr, flush=True)  # the imports below take a second
            if "scatter" in self.from_study and "scatter" not in self.given:
                use = "--points and --sample" if settings.has_designs(self.given) else "--reliability"
                print(
                    f"islandopt: this run is of nominal designs; the study's scatter counts with {use}", file=sys.stderr
                )
            from .launch import launch

            with reuse.offered(["run"], self.study, self.from_flags, self.given):
                return launch(self.given, self.remember, as_json)


def run(options: argparse.Namespace) -> int:
    sources = Sources.of_command_line(options)
    if options.trial:
        from .trying import try_once

        _account_for_flags(settings.from_flags(options))
        return try_once(sources.given, options.json)
    return sources.launch(options.json)


def evaluate(options: argparse.Namespace) -> int:
    sources = Sources.of_command_line(options)
    if not settings.has_designs(sources.from_flags):
        raise UsageError("say which designs to evaluate: give --points, --sample or --sweep")
    return sources.launch(options.json)


def _account_for_flags(flags: Settings) -> None:
    """With `--try`: refuse those that promise what it does not do, and name those that only a search would use."""
    for names, reason in _NOT_IN_A_TRY.items():
        for name in names:
            if name in flags and flags[name] != _AS_IN_A_TRY.get(name):
                raise UsageError(f"--try {reason}; leave out {settings.flag(name)}")
    if isinstance(x0 := flags.get("x0"), list) and len(x0) > 1 and not isinstance(x0[0], int | float):
        raise UsageError(f"--try evaluates one point, but --x0 has {len(x0)}")
    if unused := [settings.flag(name) for name in flags if name in _OF_A_SEARCH]:
        print(f"islandopt: --try evaluates one point, so it has no use for {', '.join(unused)}", file=sys.stderr)


def resume(options: argparse.Namespace) -> int:
    return Sources.of_folder(options.directory, options).launch(options.json)

"""An external program as the objective: its declaration. `scratch` makes its directories, and `reading` reads them."""

import logging
import os
import re
import shutil
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from ...problem import expressions, parsing, usage
from ...problem.activity import Activity
from ...problem.expressions import Comparison
from ...problem.outcome import Outcome
from ...problem.space import Point, Space, by_name
from ...problem.values import BadValue
from ...support import checks
from ...support.describe import digest
from ...support.errors import UsageError
from . import formats, homes, inputs, judging, placeholders, steps
from .finished import Inspector, Sign
from .launch import Filled, Launch
from .measurements import Measurements, residual_table
from .outputs import Output
from .reading import Reader, output_files
from .scratch import Scratch
from .tables import Series

log = logging.getLogger("islandopt")

KEEP = ("best", "failed", "all", "none")
BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_VENV = "pyvenv.cfg"  # This file marks a virtual environment.
Paths = str | os.PathLike | Iterable[str | os.PathLike]


class Command:
    """Runs a program, or several in turn, once for each point, with no shell, in a fresh directory.

    command: a list of words, or a string that is split like a shell line before values are put in. `{name}` stands
        for a variable (`{x[0]}` for unnamed ones), and `{{` and `}}` for braces. A word that names a file in
        `directory` (by default the current one) is made absolute, unless it is among the templates or files.
        Or a list of steps, each such a list or `{"run": [...], "stdin": file, "stdout": file}`.
    stdin, stdout: files in the evaluation's directory, for a single program.
    templates: copied into each evaluation's directory, with each `@name@` replaced by that variable's value. A
        number has at most 12 digits, unless a format follows: `@name:10.4e@` is Python's, and `@name:10@` fills ten
        columns. The command's words take formats too. The search rounds its points to what is written.
    files: files or folders that are copied as they are.
    env: environment variables to add.
    workdir: where the directories are made, such as a disk that a queue's nodes share.
    outputs: `{name: pattern}`, or `{name: {"file": ..., "pattern": ...}}`. Each is the first group of the last
        match of a regular expression, or with `"match": "all"` a vector of them. `{"column": ..., "after": ...}` is a
        table's column. With none, the value is the last line that the program prints. A fit's residuals may also be
        its last lines, one a line.
    objective: an arithmetic expression of outputs and variables; or a list, for several objectives.
    data: for `least_squares`, in the objective's place: `{output: {"file": ..., "column": ..., "x": ...}}`.
    constraints: comparisons of such expressions, as in "max(stress) <= 250".
    finished: a pattern, or `{"file": ..., "pattern": ...}`, that the program writes last. Without it a point fails.
    keep: which directories the run's folder keeps: "best", which includes the first failure of each reason,
        "failed", "all" or "none".
    """

    def __init__(
        self,
        command: str | Sequence[object] | Mapping[str, object],
        timeout: float | None = None,
        directory: str | os.PathLike = ".",
        *,
        templates: Paths = (),
        files: Paths = (),
        outputs: Mapping[str, object] | None = None,
        objective: str | Sequence[str] | None = None,
        constraints: str | Sequence[str] = (),
        keep: str = "best",
        stdin: str | None = None,
        stdout: str | None = None,
        env: Mapping[str, object] | None = None,
        workdir: str | os.PathLike | None = None,
        data: Mapping[str, object] | None = None,
        finished: object = None,
    ) -> None:
        self._directory = Path(os.path.abspath(directory))
        self.given_steps = steps.parse(command, stdin, stdout)
        self.timeout = None if timeout is None else checks.positive("timeout", timeout)
        self.outputs = {name: Output.of(name, given) for name, given in _table("outputs", outputs).items()}
        self.finished = None if finished is None else Sign.of(finished)
        self._listed, self._data = (_texts("templates", templates), _texts("files", files)), _table("data", data)
        self._read_files()
        self.steps = [replace(s, words=[*map(self._located, range(len(s.words)), s.words)]) for s in self.given_steps]
        self.env, self._threads = _environment(_table("env", env)), dict[str, str]()
        self.workdir = None if workdir is None else self._directory / os.path.expanduser(_texts("workdir", workdir)[0])
        self.home: Path | None = None  # a run's own folder in the workdir, if the run can be continued
        if objective is not None and not (
            _texts("objective", objective) and all(map(str.strip, _texts("objective", objective)))
        ):
            raise UsageError("objective is empty; write an expression of the outputs, such as 'mass'")
        if objective is not None and self.data:
            raise UsageError("with data, the objective is the sum of the squared residuals; leave objective out")
        if objective is None and len(self.outputs) > 1 and not self.data:
            raise UsageError(f"objective is needed, to say what to make of the outputs {', '.join(self.outputs)}")
        if objective is not None and not self.outputs:
            raise UsageError("an objective expression needs outputs; without it, the value is the program's last line")
        texts = [] if self.data else _texts("objective", objective or list(self.outputs))
        self.objectives = list(map(parsing.parse, texts))
        self.comparisons = [c for text in _texts("constraints", constraints) for c in parsing.parse_comparisons(text)]
        self.keep = checks.one_of("keep", keep, KEEP)
        self._activity, self._stand_ins = Activity({}), dict[str, object]()  # of the space that it is prepared for
        self._arrays: Collection[str] = ()

    @property
    def words(self) -> list[str]:
        """Of the first step, as they were given."""
        return self.given_steps[0].words

    @property
    def expressions(self) -> list[expressions.Expression]:
        return [*self.objectives, *(c.excess for c in self.comparisons), *(series.output for series in self.data)]

    @property
    def submits(self) -> bool:
        return any(step.submits for step in self.steps)

    @property
    def _reader(self) -> Reader:
        return Reader(self.outputs, self.inputs, self.finished)

    @property
    def _scratch(self) -> Scratch:
        return Scratch(self._reader, self.empty_folders, self.workdir, self.home)

    def _read_files(self) -> None:
        """A step's stdin is copied in too, if it lies beside the study and no step writes it."""
        self.inputs, self.empty_folders, self._paths = inputs.read_inputs(self._directory, *self._listed)
        for name in {os.path.normpath(s.stdin) for s in self.given_steps if s.stdin} - steps.written(self.given_steps):
            if Path(name).as_posix() not in self.inputs and (self._directory / name).is_file():
                self.inputs |= inputs.read_inputs(self._directory, (), [name]).files
                self._paths.append(self._directory / name)
        self.data = [Measurements.of(name, given, self._directory, self.outputs) for name, given in self._data.items()]
        if self.finished and self.finished.file in self.inputs:
            raise UsageError(f"finished: {self.finished.file} is among the inputs, so it is there from the start")

    def _located(self, index: int, word: str) -> str:
        path = os.path.abspath(self._directory / word)
        made = output_files(self.outputs) | steps.written(self.given_steps)
        if word and (name := inputs.name_inside(self._directory, word)) in self.inputs and os.path.isfile(path):
            path = name if index else f"./{name}"
        elif not os.path.isfile(path) or os.path.normpath(word) in made:
            return word
        return path.replace("{", "{{").replace("}", "}}")

    def prepare(
        self,
        space: Space,
        objectives: int,
        local: bool,
        run: str | os.PathLike | None = None,
        level: Mapping[str, object] | None = None,
    ) -> None:
        """Read the input files afresh, and have `space` round its points as they will be written.

        What cannot work with these variables, or on this machine, is refused. `run` is the run's folder.
        `level` is the finest of a `Fidelity`, by its name, and holds for a point that names no other.
        """
        self._read_files()
        self.check(names := list(dict.fromkeys([*space.names, *space.labels, *(level := dict(level or {}))])), local)
        for name in (name for name, kind in space.kinds.items() if not kind.axes):
            raise UsageError(f"a command cannot be given {name}, a {type(space.kinds[name]).__name__}; use a function")
        if self.objectives and len(self.objectives) != objectives:
            raise UsageError(f"the command has {len(self.objectives)} objective(s), but the run is for {objectives}")
        for name in set(self.outputs) & set(space.names):
            raise UsageError(f"outputs: {name} is also a variable; give it another name")
        specs, owner = self._formats(names), usage.owner(space.declared)
        for j, (label, part) in enumerate(zip(space.labels, space.parts, strict=True)):
            own = () if space.bound[j] else formats.of_entry(specs, label)
            if own and (rounding := formats.rounding_of(label, part, own)):
                space.round_as(j, rounding)
            if own and j in space.spreads:
                space.written[j] = formats.of_scattered(label, part, space.spreads[j], own)
        self._activity, self._stand_ins, self._arrays = space.activity, space.stand_ins | level, set(space.kinds)
        for expression in self.expressions:
            usage.check(expression, space.declared, [*self.outputs, *level])
        used = {*map(owner, [*specs, *(name for e in self.expressions for name in e.names)]), *space.activity.parents}
        for name in level.keys() - specs.keys():
            raise UsageError(
                f"fidelity: no template or word of the command has {name}; write it as @{name}@ or {{{name}}}"
            )
        if self.inputs and (unused := [name for name in space.names if name not in used]):
            log.warning("no template or word of the command uses %s; write it as @%s@", ", ".join(unused), unused[0])
        if self.submits and not self.workdir and local:
            log.warning("the queue's nodes may not see this machine's temporary folder; set workdir to a shared disk")
        for step in self.steps:
            if flag := step.missing_wait:
                log.warning("%s may return before its job has ended; give it %s", step.words[0], flag)
        self.home = homes.find(self.workdir, run) if self.workdir and run is not None else None
        # A worker limits its own BLAS, which is not meant for a program whose threads the user has set.
        asked = {**os.environ, **self.env}
        limits = {name: asked.get(name, asked.get("OMP_NUM_THREADS")) for name in ("OMP_NUM_THREADS", *BLAS_THREADS)}
        self._threads = {name: count for name, count in limits.items() if count}

    def grant_blas(self, threads: int) -> None:
        """After `prepare`. The command's own `env` still comes first."""
        self._threads |= dict.fromkeys(BLAS_THREADS, str(threads))

    def check(self, names: Iterable[str], local: bool) -> None:
        """Refuse a placeholder that names no variable, and a program that this machine would not find."""
        names = list(names)
        for i, step in enumerate(self.steps):
            program, where = step.filled(names, lambda name, spec: "{}").words[0], f" of step {i + 1}" * (i > 0)
            copied, built = self.inputs.get(program.removeprefix("./")), i > 0 and program.startswith("./")
            found = not local or built or "{}" in program or shutil.which(program, path=self.env.get("PATH"))
            if not (copied.executable if copied else found):
                raise UsageError(f"command: the program {program!r}{where} is not found, or is not executable")
        if (stdin := self.steps[0].stdin) and Path(os.path.normpath(stdin)).as_posix() not in self.inputs:
            raise UsageError(f"stdin: {stdin} is not among the templates or files, nor beside the study")

    def _formats(self, names: Collection[str]) -> dict[str, set[str]]:
        """Those of each variable that has a placeholder."""
        used = {pair for file in self.inputs.values() for pair in file.placeholders(names)}
        used.update(pair for step in self.steps for pair in step.placeholders(names))
        return {name: {spec for other, spec in used if other == name} for name, _ in used}

    def __call__(self, x: Point) -> Outcome | float | list[float]:
        launch = self.set_up(x)
        try:
            return self.run(launch, launch.values)
        finally:
            launch.discard()

    def filled(self, x: Point, rounded: Collection[str] = (), keyed: bool = True) -> Filled:
        """The variables and entries in `rounded` are so already, and are written as they are."""
        given = {**by_name(x), **self.with_stand_ins(by_name(x))}
        values = {name: placeholders.as_written(value, name in self._arrays) for name, value in given.items()}
        entries = placeholders.with_entries(values)
        if floats := [name for name, value in entries.items() if isinstance(value, float) and name not in rounded]:
            specs = self._formats(entries)
            exact = {n: formats.rounded(cast(float, entries[n]), sorted(formats.of_entry(specs, n))) for n in floats}
            entries = placeholders.with_entries(values := placeholders.replaced(values, exact))
        filled = [step.filled(entries, lambda name, spec: formats.text(entries[name], spec)) for step in self.steps]
        key = digest(repr((self._given(), values)).encode()) if keyed else ""
        return Filled(filled, values, self.env, key)

    def set_up(self, x: Point, rounded: Collection[str] = ()) -> Launch:
        """A directory with the input files for `x`. It is the caller's to keep or discard."""
        filled = self.filled(x, rounded, keyed=self.home is not None)._replace(env=self._threads | self.env)
        scratch = self._scratch
        return scratch.left_behind(filled, lambda left: self._value(left, left.values, fit=True)) or scratch.new(filled)

    def write_inputs(self, launch: Launch) -> None:
        self._scratch.write_inputs(launch)

    def doubt(self, launch: Launch, inspector: Inspector) -> str | None:
        """For a launch whose end nobody saw: a reason to think that its outputs are not whole."""
        return self._reader.doubt(launch, inspector)

    def run(
        self, launch: Launch, x: Point, eval_timeout: float | None = None, fit: bool = False
    ) -> Outcome | float | list[float]:
        self.start(launch, eval_timeout)
        if doubtful := self._reader.touched_only(launch):
            if not launch.repeatable:
                raise launch.failure(f"left {doubtful[0].name} as it was copied in; take it out of the files")
            # The program has either written the same again, or merely touched it. A launch without the copy tells.
            for file in doubtful:
                (launch.folder / file.name).unlink()
            self.start(launch, eval_timeout)
        return self._value(launch, x, fit)

    def _value(self, launch: Launch, x: Point, fit: bool) -> Outcome | float | list[float]:
        return self.outcome(launch, x, {name: self.series(launch, name) for name in self.outputs}, fit)

    def start(self, launch: Launch, eval_timeout: float | None) -> None:
        limits = [(limit, name) for limit, name in ((self.timeout, "timeout"), (eval_timeout, "eval_timeout")) if limit]
        given = {word for step in self.given_steps for word in step.words} if len(self.steps) > 1 else None
        shared = [path for path in self.named_files().values() if str(path) not in given] if given else []
        before = [path.stat().st_mtime_ns for path in shared]
        launch.run(*min(limits)) if limits else launch.run(None, "")
        for path in (p for p, old in zip(shared, before, strict=True) if not p.exists() or p.stat().st_mtime_ns != old):
            raise BadValue(
                f"{path} changed during an evaluation. The command names it, so all evaluations share it; if a step "
                "is meant to make it, remove it from there"
            )
        self._reader.require_finished(launch)

    def read(self, launch: Launch, name: str) -> float | np.ndarray:
        return self.series(launch, name).value

    def series(self, launch: Launch, name: str) -> Series:
        return self._reader.series(launch, name)

    def outcome(
        self, launch: Launch, x: Point, outputs: Mapping[str, float | np.ndarray | Series], fit: bool = False
    ) -> Outcome | float | list[float]:
        series = {name: o if isinstance(o, Series) else Series(np.atleast_1d(o)) for name, o in outputs.items()}
        variables = self.with_stand_ins(by_name(x))
        return judging.outcome(launch, variables, series, self.objectives, self.applying(variables), self.data, fit)

    def judged(self, value: object, known: Mapping[str, object]) -> Outcome:
        """`known` has the variables and the outputs."""
        known = self.with_stand_ins(known)
        return judging.judged(value, self.applying(known), known, {n: known[n] for n in self.outputs if n in known})

    def with_stand_ins(self, variables: Mapping[str, object]) -> dict[str, object]:
        return {**self._stand_ins, **variables}

    def applying(self, variables: Mapping[str, object]) -> list[Comparison]:
        """The comparisons at this point. One that depends on an inactive variable has an excess of 0."""
        inactive, owner = set(self._activity.inactive(variables)), usage.owner(variables)

        def is_inactive(name: str) -> bool:
            return owner(name) in inactive

        return [c.without(is_inactive) if any(map(is_inactive, c.excess.names)) else c for c in self.comparisons]

    def compared(self, residuals: np.ndarray) -> dict[str, list[object]]:
        return residual_table(self.data, residuals)

    def named_files(self) -> dict[str, Path]:
        """The files that the command's words name, each under a label that does not depend on where it is."""
        words = (word.replace("{{", "{").replace("}}", "}") for step in self.steps for word in step.words)
        paths = ((i, Path(part)) for i, word in enumerate(words) for part in (word, word.partition("=")[2]))
        return {f"{path.name} (word {i})": path for i, path in paths if path.is_absolute() and os.path.isfile(path)}

    def own_files(self) -> list[Path]:
        """The `named_files`, but for installed programs, which would not work from a copy."""
        given = {word for step in self.given_steps for word in step.words}

        def is_installed(path: Path) -> bool:
            elsewhere = str(path) in given and not path.is_relative_to(self._directory)
            is_program = os.access(path, os.X_OK) and not steps.is_script(path.name)
            return is_program and (elsewhere or (path.parent.parent / _VENV).exists())

        return [path for path in dict.fromkeys(self.named_files().values()) if not is_installed(path)]

    def input_paths(self) -> list[Path]:
        """Where its templates, files and data were read."""
        return [*self._paths, *(self._directory / cast(dict, given)["file"] for given in self._data.values())]

    def _given(self) -> dict[str, str]:
        line = " && ".join(str(step.portable()) for step in self.steps)
        return {
            "the command": "".join(f"{name}={value} " for name, value in sorted(self.env.items())) + line,
            "the list of templates and files": ", ".join(self.inputs) or "empty",
            **{f"the file {name}": f"version {digest(file.content)}" for name, file in self.inputs.items()},
        }

    def fingerprint(self) -> dict[str, str]:
        """All that decides the program's value, but for `named_files`."""
        data = {"the data": ", ".join(f"{series.name} {series.version}" for series in self.data)} if self.data else {}
        return {
            **self._given(),
            "the objective expression": ", ".join(objective.text for objective in self.objectives) or "absent",
            **{f"the output {name}": str(output) for name, output in self.outputs.items()},
            **data,
        }

    def __repr__(self) -> str:
        words = [step.words for step in self.steps]
        return f"Command({words if len(words) > 1 else words[0]!r})"


def _texts(what: str, given: object) -> list[str]:
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(item, str | os.PathLike) for item in items):
        raise UsageError(f"{what} must be text, or a list of texts, not {given!r}")
    return list(map(str, items))


def _table(what: str, given: object) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise UsageError(f"{what} must be a table{' of patterns' * (what == 'outputs')} by name, not {given!r}")
    return {str(name): entry for name, entry in (given or {}).items()}


def _environment(given: Mapping[str, object]) -> dict[str, str]:
    for name, value in given.items():
        if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
            raise UsageError(f"env: {name!r} is no name for a variable; it takes letters, digits and _")
        if isinstance(value, bool) or not isinstance(value, str | int | float | os.PathLike) or "\0" in str(value):
            raise UsageError(f"env: {name} must be text or a number, not {value!r}")
    return {name: str(value) for name, value in given.items()}

"""An external program as the objective."""

import logging
import os
import re
import shlex
import shutil
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import cast

from ...problem import expressions
from ...problem.constraints import check_expression
from ...problem.outcome import Outcome
from ...problem.space import Point, Space, by_name
from ...problem.values import BadValue
from ...support import checks, platforms
from ...support.describe import digest
from ...support.errors import UsageError
from . import formats, inputs, words
from .launch import Launch
from .outputs import Output, last_numbers, number, tail

log = logging.getLogger("islandopt")

KEEP = ("best", "failed", "all", "none")
_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([^{}]*)\}")
Paths = str | os.PathLike | Iterable[str | os.PathLike]


class Command:
    """Runs a program once for each point, with no shell, in a fresh directory.

    command: a list of words, or a string that is split like a shell line before values are put in. `{name}` stands
        for a variable (`{x[0]}` for unnamed ones), and `{{` and `}}` for braces. A word that names a file in
        `directory` (by default the current one) is made absolute, unless it is among the templates or files.
    templates: copied into each evaluation's directory, with each `@name@` replaced by that variable's value. A
        number has at most 12 digits, unless a format follows: `@name:10.4e@` is Python's, and `@name:10@` fills ten
        columns. The command's words take formats too. The search rounds its points to what is written.
    files: files or folders that are copied as they are.
    outputs: `{name: pattern}`, or `{name: {"file": ..., "pattern": ...}}`. Each is the first group of the last
        match of a regular expression. With none, the value is the last line that the program prints. A fit's
        residuals may also be its last lines, one a line.
    objective: an arithmetic expression of outputs and variables; or a list, for several objectives.
    constraints: comparisons of such expressions, as in "stress <= 250".
    keep: which directories the run's folder keeps: "best", which includes the first failure of each reason,
        "failed", "all" or "none".
    """

    def __init__(
        self,
        command: str | Sequence[str],
        timeout: float | None = None,
        directory: str | os.PathLike = ".",
        *,
        templates: Paths = (),
        files: Paths = (),
        outputs: Mapping[str, object] | None = None,
        objective: str | Sequence[str] | None = None,
        constraints: str | Sequence[str] = (),
        keep: str = "best",
    ) -> None:
        self._directory = Path(os.path.abspath(directory))
        self._listed = _texts("templates", templates), _texts("files", files)
        self.inputs, self._empty_folders = inputs.read_inputs(self._directory, *self._listed)
        self.words = words.split(command)
        self.timeout = None if timeout is None else checks.positive("timeout", timeout)
        if not isinstance(outputs, Mapping | None):
            raise UsageError(f"outputs must be a table of patterns by name, not {outputs!r}")
        self.outputs = {str(name): Output.of(str(name), given) for name, given in (outputs or {}).items()}
        self.command = [self._located(i, word) for i, word in enumerate(self.words)]
        if objective is not None and not (
            _texts("objective", objective) and all(map(str.strip, _texts("objective", objective)))
        ):
            raise UsageError("objective is empty; write an expression of the outputs, such as 'mass'")
        if objective is None and len(self.outputs) > 1:
            raise UsageError(f"objective is needed, to say what to make of the outputs {', '.join(self.outputs)}")
        if objective is not None and not self.outputs:
            raise UsageError("an objective expression needs outputs; without it, the value is the program's last line")
        self.objectives = list(map(expressions.parse, _texts("objective", objective or list(self.outputs))))
        self.comparisons = [
            c for text in _texts("constraints", constraints) for c in expressions.parse_comparisons(text)
        ]
        self.keep = checks.one_of("keep", keep, KEEP)

    @property
    def _output_files(self) -> set[str]:
        return {os.path.normpath(output.file) for output in self.outputs.values() if output.file}

    def _located(self, index: int, word: str) -> str:
        path = os.path.abspath(self._directory / word)
        if word and (name := inputs.name_inside(self._directory, word)) in self.inputs and os.path.isfile(path):
            path = name if index else f"./{name}"
        elif not os.path.isfile(path) or os.path.normpath(word) in self._output_files:
            return word
        return path.replace("{", "{{").replace("}", "}}")

    def prepare(self, space: Space, objectives: int, local: bool) -> None:
        """Read the input files afresh, and have `space` round its points as they will be written.

        What cannot work with these variables, or on this machine, is refused.
        """
        self.inputs, self._empty_folders = inputs.read_inputs(self._directory, *self._listed)
        self.check(space.names, local)
        if self.objectives and len(self.objectives) != objectives:
            raise UsageError(f"the command has {len(self.objectives)} objective(s), but the run is for {objectives}")
        for name in set(self.outputs) & set(space.names):
            raise UsageError(f"outputs: {name} is also a variable; give it another name")
        specs = self._formats(space.names)
        for j, (name, variable) in enumerate(zip(space.names, space.variables, strict=True)):
            if name in specs and (rounding := formats.rounding_of(name, variable, specs[name])):
                space.roundings[j] = rounding
        used = set(specs)
        for expression in [*self.objectives, *(comparison.excess for comparison in self.comparisons)]:
            check_expression(expression, space, self.outputs)
            used.update(expression.names)
        if self.inputs and (unused := [name for name in space.names if name not in used]):
            log.warning("no template or word of the command uses %s; write it as @%s@", ", ".join(unused), unused[0])

    def check(self, names: Iterable[str], local: bool) -> None:
        """Refuse a placeholder that names no variable, and a program that this machine would not find."""
        names = list(names)
        program = [_filled(word, names, lambda name, spec: "{}") for word in self.command][0]  # noqa: RUF015 (all are checked)
        copied = self.inputs.get(program.removeprefix("./"))
        if not (copied.executable if copied else not local or "{}" in program or shutil.which(program)):
            raise UsageError(f"command: the program {program!r} is not found, or is not executable")

    def _formats(self, names: Collection[str]) -> dict[str, set[str]]:
        """Those of each variable that has a placeholder."""
        used = {pair for file in self.inputs.values() for pair in file.placeholders(names)}
        used.update(_named(m, names) for word in self.command for m in _PLACEHOLDER.finditer(word) if m[1] is not None)
        return {name: {spec for other, spec in used if other == name} for name, _ in used}

    def __call__(self, x: Point) -> Outcome | float | list[float]:
        launch = self.set_up(x)
        try:
            return self.run(launch, launch.values)
        finally:
            launch.discard()

    def set_up(self, x: Point, rounded: Collection[str] = ()) -> Launch:
        """A directory with the input files for `x`. It is the caller's to keep or discard.

        The variables in `rounded` are so already, and are written as they are.
        """
        values = dict(by_name(x))
        if floats := [name for name, value in values.items() if isinstance(value, float) and name not in rounded]:
            specs = self._formats(values)
            values |= {name: formats.rounded(cast(float, values[name]), sorted(specs.get(name, ()))) for name in floats}
        filled = [_filled(word, values, lambda name, spec: formats.text(values[name], spec)) for word in self.command]
        with Launch.made(filled, values) as launch:
            for name in self._empty_folders:
                (launch.folder / name).mkdir(parents=True, exist_ok=True)
            for file in self.inputs.values():
                file.write(launch.folder, values)
                if os.path.normpath(file.name) in self._output_files:
                    file.mark_as_old(launch.folder)
        return launch

    def run(
        self, launch: Launch, x: Point, eval_timeout: float | None = None, fit: bool = False
    ) -> Outcome | float | list[float]:
        self.start(launch, eval_timeout)
        copied = [file for file in self.inputs.values() if os.path.normpath(file.name) in self._output_files]
        if doubtful := [file for file in copied if file.is_touched_only(launch.folder)]:
            # The program has either written the same again, or merely touched it. A launch without the copy tells.
            for file in doubtful:
                (launch.folder / file.name).unlink()
            self.start(launch, eval_timeout)
        return self.outcome(launch, x, {name: self.read(launch, name) for name in self.outputs}, fit)

    def start(self, launch: Launch, eval_timeout: float | None) -> None:
        limits = [(limit, name) for limit, name in ((self.timeout, "timeout"), (eval_timeout, "eval_timeout")) if limit]
        launch.run(*min(limits)) if limits else launch.run(None, "")

    def read(self, launch: Launch, name: str) -> float:
        output = self.outputs[name]
        path = launch.folder / output.file if output.file else launch.stdout
        if not path.is_file():
            raise launch.failure(f"wrote no {output.file}, where the output {name} should be", launch.stdout)
        copied = self.inputs.get(Path(os.path.normpath(output.file)).as_posix()) if output.file else None
        if (first_byte := copied.first_new_byte(launch.folder, launch.values) if copied else 0) is None:
            raise launch.failure(
                f"wrote no {output.file}, where the output {name} should be; the one there was copied in", launch.stdout
            )
        if (text := output.find(path, first_byte)) is None:
            raise launch.failure(f"gave no {name}: nothing matches `{output.pattern}`", path)
        try:
            return number(text)
        except ValueError:
            raise launch.failure(f"gave {text[:100]!r} for the output {name}, which is no number", path) from None

    def outcome(
        self, launch: Launch, x: Point, outputs: Mapping[str, float], fit: bool = False
    ) -> Outcome | float | list[float]:
        known = {**by_name(x), **outputs}
        values = [objective(known) for objective in self.objectives] or _printed(launch, fit)
        value = values[0] if len(values) == 1 else values
        return self.judged(value, known) if outputs or self.comparisons else value

    def judged(self, value: object, known: Mapping[str, object]) -> Outcome:
        """`known` has the variables and the outputs."""
        g, h = ({c.excess.text: c.excess(known) for c in self.comparisons if c.is_equality == kind} for kind in (0, 1))
        return Outcome(value, g, {name: known[name] for name in self.outputs if name in known}, equalities=h)

    def named_files(self) -> dict[str, Path]:
        """The files that the command's words name, each under a label that does not depend on where it is."""
        words = (word.replace("{{", "{").replace("}}", "}") for word in self.command)
        paths = ((i, Path(part)) for i, word in enumerate(words) for part in (word, word.partition("=")[2]))
        return {f"{path.name} (word {i})": path for i, path in paths if path.is_absolute() and os.path.isfile(path)}

    def fingerprint(self) -> dict[str, str]:
        """All that decides the program's value, but for `named_files`."""
        words = [Path(word).name if os.path.isabs(word) and os.path.isfile(word) else word for word in self.command]
        return {
            "the command": shlex.join(words),
            "the list of templates and files": ", ".join(self.inputs) or "empty",
            "the objective expression": ", ".join(objective.text for objective in self.objectives) or "absent",
            **{f"the file {name}": f"version {digest(file.content)}" for name, file in self.inputs.items()},
            **{
                f"the output {name}": f"`{o.pattern}` ({o.match}) in {o.file or 'stdout'}"
                for name, o in self.outputs.items()
            },
        }

    def __repr__(self) -> str:
        return f"Command({self.command!r})"


def _named(placeholder: re.Match[str], names: Collection[str]) -> tuple[str, str]:
    """The variable and the format of a word's `{name}` or `{name:format}`."""
    name, _, spec = (placeholder[1], "", "") if placeholder[1] in names else placeholder[1].rpartition(":")
    if name not in names:
        raise UsageError(f"command: {placeholder[0]} names no variable. {checks.suggest(name or spec, names)}")
    return name, spec


def _filled(word: str, names: Collection[str], text: Callable[[str, str], str]) -> str:
    return _PLACEHOLDER.sub(lambda match: match[0][0] if match[1] is None else text(*_named(match, names)), word)


def _texts(what: str, given: object) -> list[str]:
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(item, str | os.PathLike) for item in items):
        raise UsageError(f"{what} must be text, or a list of texts, not {given!r}")
    return list(map(str, items))


def _printed(launch: Launch, fit: bool) -> list[float]:
    """The numbers of the last line; or a fit's residuals, which may also come one a line."""
    rows = last_numbers(launch.stdout, several=fit)
    if not rows:
        line = (tail(launch.stdout).splitlines() or [""])[-1].strip()
        raise launch.failure(f"must end with a line that is a number, but printed {line[:200]!r}")
    if all(len(row) == 1 for row in rows):
        return [row[0] for row in rows]
    if len(rows) > 1 and len(rows[0]) >= len(rows[-1]):
        raise BadValue(
            f"`{platforms.join(launch.words)}` ends with several lines of numbers, so it is unclear which are the "
            "residuals. Print them one a line, or all on the last line, with a line of words before them"
        )
    return rows[-1]

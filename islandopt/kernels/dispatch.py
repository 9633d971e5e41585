"""The one place where code is generated.

Numba can neither loop over a list of functions nor build a tuple from a list of names. So three short functions
are written out for each algorithm, from the kinds of its phases: `island`, `items` and `work`.
"""

import hashlib
import linecache
from collections import namedtuple
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from . import engine
from . import layout as at
from .phases import Arrivals, Columns, Evaluate, Island, Kernel, Phase, Rows, RowsInBox, State, kernel

# The fields of `State`.
_FIELDS = {
    **{name: f"core.{name}[k]" for name in ("x", "score", "trial", "trial_score", "order", "sort_key", "count")},
    **{name: f"core.{name}[k]" for name in ("arrived", "best_score", "start_box")},
    "box": "core.box",
    "low": "core.box[at.LOW]",
    "high": "core.box[at.HIGH]",
    "dim": "core.x.shape[2]",
    "population": "core.count[k, at.POPULATION]",
    "size": "core.count[k, at.SIZE]",
    "progress": "core.level[k, at.PROGRESS]",
    "slack": "core.level[k, at.SLACK]",
    "key": "engine.phase_key(core.count[k])",
    "p": "p",
}
# What each kind of phase does with its function `f` and the items from `first` to `last`. An unsigned index needs
# no test for counting from the end, so a loop over columns vectorises.
_WORK: dict[type[Phase], str] = {
    Arrivals: "for i in range(first, last): {f}(s, i) if engine.claim_arrival(core, k, i) else None",
    Rows: "for i in range(first, last): {f}(s, i)",
    Columns: "{f}(s, np.uint64(first), np.uint64(last))",
    Island: "{f}(s)",
    Evaluate: "for i in range(first, last): engine.offer(core, k, i)",
}


class Dispatch(NamedTuple):
    island: Callable[..., State]  # (core, own, p, k)
    items: Callable[[State, int], int]  # how many a step has
    work: Callable[..., None]  # (core, own, p, k, first, last): some items of the active step
    tag: str  # tells this algorithm's machine code from every other's


def generate(steps: Sequence[Phase], scoring: Sequence[int], arrays: Iterable[str]) -> Dispatch:
    """The steps numbered in `scoring` are the backend's own work. `arrays` names the algorithm's arrays."""
    functions = dict.fromkeys(f for step in steps for f in (step.function, step.count) if f)
    names: dict[Kernel | None, str] = {f: f"{f.__name__}_{i}" for i, f in enumerate(functions)}
    fields = {**_FIELDS, **{name: f"own.{name}[k]" for name in arrays}}
    counts = {i: f"return {names[step.count]}(s)" for i, step in enumerate(steps)}
    works = {i: _work(step).format(f=names.get(step.function)) for i, step in enumerate(steps) if i not in scoring}
    for i in (step - 1 for step in scoring if step > 1):
        if type(steps[i - 1]) in (Rows, RowsInBox) and steps[i - 1].count is steps[i].count:  # one pass does both
            then = "engine.offer(core, k, i)" if type(steps[i - 1]) is Rows else "core.flag[k, i] = at.PENDING"
            works[i - 1], counts[i] = f"{works[i - 1]}; {then}", "return 0"
            del works[i]
    source = "\n".join(
        [
            "def island(core, own, p, k):",
            f"    return State({', '.join(fields.values())})",
            "def items(s, step):",
            *_branches(counts),
            "    return 0",
            "def work(core, own, p, k, first, last):",
            "    s, step, first = island(core, own, p, k), core.count[k, at.ACTIVE], max(first, 0)",
            *_branches(works),
            "",
        ]
    )
    tag = hashlib.sha256((source + repr([f.__module__ for f in functions])).encode()).hexdigest()[:16]
    file = f"<islandopt dispatch {tag}>"
    linecache.cache[file] = len(source), None, source.splitlines(keepends=True), file  # for tracebacks and debuggers
    scope: dict = {name: f for f, name in names.items()}
    scope.update(__name__=__name__, at=at, engine=engine, np=np, State=namedtuple("State", fields))
    exec(compile(source, file, "exec"), scope)
    island, items, work = (kernel(tagged(scope[name], tag)) for name in ("island", "items", "work"))
    return Dispatch(island, items, work, tag)


def tagged(function: Callable, tag: str) -> Callable:
    """Rename one of several functions that share their source, as machine code is linked by name."""
    function.__qualname__ = f"{function.__name__}_{tag}"
    return function


def _work(step: Phase) -> str:
    return next(text for kind, text in _WORK.items() if isinstance(step, kind))


def _branches(bodies: dict[int, str]) -> list[str]:
    """Steps with the same body share a branch, so that it is compiled once."""
    tests: dict[str, list[str]] = {}
    for i, body in bodies.items():
        tests.setdefault(body, []).append(f"step == {i}")
    return [
        f"    {'elif' if n else 'if'} {' or '.join(test)}:\n        {body}"
        for n, (body, test) in enumerate(tests.items())
    ]

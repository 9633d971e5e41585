"""When a changed study is refused: the command that reuses what was paid for."""

import contextlib
import itertools
import os
from collections.abc import Iterator
from pathlib import Path

from ..support import Plain, platforms
from ..support.errors import DifferentRun, IslandoptError, UsageError
from . import paths
from .readers import Settings
from .settings import flag, has_designs


@contextlib.contextmanager
def offered(subcommand: list[str], study: Path | None, flags: Settings, given: Settings) -> Iterator[None]:
    try:
        yield
    except DifferentRun as error:
        if has_designs(given):  # They are evaluated whatever is known.
            raise
        with contextlib.suppress(IslandoptError, OSError):
            error.add_note(_offer(subcommand, study, flags, given, "gives another value" in str(error)))
        raise


def _offer(subcommand: list[str], study: Path | None, flags: Settings, given: Settings, stale: bool) -> str:
    from ..api.result import load

    here, key = Path.cwd(), "out" if "out" in given else "checkpoint"
    stored, old = load(given[key]), paths.relative_path(given[key], here)
    by_queue = "evaluated by" in stored.setup
    if by_queue and subcommand[0] == "run":
        return f"That run goes on by `islandopt ask {platforms.join([old])}` and `islandopt tell`."
    new = next(name for n in itertools.count(2) if not os.path.exists(name := f"{old}-{n}"))
    left_out = ("out", "checkpoint", "directory", "known", "earlier")
    flags = paths.relative({name: value for name, value in flags.items() if name not in left_out}, here)
    names = given["bounds"] if isinstance(given.get("bounds"), dict) else ()
    added = [name for name in names if name not in stored.setup["bounds"] and name not in given.get("earlier", ())]
    earlier = {**given.get("earlier", {}), **dict.fromkeys(added, "VALUE")}
    known = [*given.get("known", ()), given[key]]  # a run passes on only those that were within its bounds
    whole = not stale and _can_be_known({**given, "known": known, "earlier": earlier | dict.fromkeys(added, 1)})
    flags[key] = new
    if paid := stored.nfev > stored.nfail:
        flags |= {"known": [paths.relative_path(path, here) for path in known]} if whole else {"x0": old}
        flags |= {"earlier": earlier} if earlier else {}
    first = [paths.relative_path(study, here)] if study else []
    first += [flags.pop("objective")] if "objective" in flags and not study else []
    words = [
        "islandopt",
        subcommand[0],
        *first,
        *subcommand[1:],
        *(word for item in flags.items() for word in _words(*item)),
    ]
    aim = "reuse its evaluations" if whole else "start from its best points, as its values do not serve this study"
    lines = [f"To {aim if paid else 'begin anew'}:", f"  {platforms.join(words)}"]
    lines += ["where VALUE is what that variable was until now."] * bool(added and paid)
    first_tell = "If jobs are still out, `islandopt tell` them first, with the templates and files as they were."
    return "\n".join(lines + [first_tell] * by_queue)


def _can_be_known(given: Settings) -> bool:
    """Whether the earlier run has recorded all that today's study needs."""
    import logging

    from ..api.configure import configure
    from . import translate

    logging.disable(logging.WARNING)
    try:
        configure(*translate.arguments(given))
    except UsageError as error:
        return not str(error).startswith("known: ")
    finally:
        logging.disable(logging.NOTSET)
    return True


def _words(name: str, value: Plain) -> list[str]:
    """A setting as the flags that give it."""
    if isinstance(value, bool) and name != "jac":
        return [flag(name if value else f"no_{name}")]
    if name in ("outputs", "env", "set"):
        value = [f"{key}={entry}" for key, entry in value.items()]
    if name in ("outputs", "env", "set", "constraints", "templates", "files", "known", "algorithm", "strategies"):
        return [word for item in value or ["none"] for word in (flag(name), str(item))]
    if name == "x0" and isinstance(value, list) and all(isinstance(item, str | list | dict) for item in value):
        return [word for item in value for word in _words(name, item)]
    text = _text(value, ":" if name.endswith("bounds") else ",")
    return [f"{flag(name)}={text}"] if text.startswith("-") else [flag(name), text]


def _text(value: Plain, inner: str) -> str:
    def part(item: Plain) -> str:
        return inner.join(map(str, item)) if isinstance(item, list) else str(item)

    if isinstance(value, dict):
        return ",".join(f"{key}={part(item)}" for key, item in value.items())
    return ",".join(map(part, value)) if isinstance(value, list) else str(value)

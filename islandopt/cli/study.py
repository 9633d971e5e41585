"""Study files: a run's settings in TOML."""

import argparse
import re
import tomllib
from importlib.resources import files as resources
from pathlib import Path

from ..support import checks, files, platforms
from ..support.errors import UsageError
from . import DONE, paths, readers
from .readers import Settings, lowered
from .settings import SETTINGS

_LARGEST = 1_000_000  # bytes
_DEEPEST = 8
_SECTIONS = ("variables", "islands", "budget", "cluster")
_KEYS = {setting.name: setting for setting in SETTINGS if setting.in_study}
_ALIASES = {("islands", "count"): "islands", ("", "migration"): "strategies"}


def read_study(path: Path) -> Settings:
    """The study's settings, with its paths made absolute."""
    try:
        return paths.absolute(_flatten(_parse(_text(path))), path.absolute().parent)
    except OSError as error:
        raise UsageError(f"{path} cannot be read: {error.strerror}") from None
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None


def _text(path: Path) -> str:
    with open(path, "rb") as file:
        data = file.read(_LARGEST + 1)
    if len(data) > _LARGEST:
        raise UsageError(f"it is larger than {_LARGEST // 10**6} MB, which is too large for a study file")
    return files.decode(data)


def _parse(text: str) -> Settings:
    lines = text.split("\n")
    too_deep = UsageError("it is nested too deeply for a study file")
    if any(re.split(r"[=#]", line)[0].count(".") > 100 and "," not in line for line in lines):
        raise too_deep  # the parser's time grows with the square of a dotted key's length
    if re.search(r"(?:\.\s*(?:[\w-]+|\"[^\"\n]{0,50}\"|'[^'\n]{0,50}')\s*){100}", text):
        raise too_deep
    try:
        content = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = lines[int(place[1]) - 1].strip()[:80] if place else ""
        raise UsageError(f"it is not valid TOML: {error}{f' in `{line}`' if line else ''}{_hint(line)}") from None
    level = [content]
    for _ in range(_DEEPEST):
        level = [part for item in level if isinstance(item, dict | list) for part in _parts(item)]
        for item in level:
            # Bytes of a legacy code page do no harm in a comment; anywhere else the name would be a guess.
            if isinstance(item, str) and "\ufffd" in item:
                raise UsageError(f"{item!r} is not in UTF-8, but perhaps a legacy code page; save the file as UTF-8")
    if level:
        raise too_deep
    return content


def _parts(item: dict | list) -> list:
    return [*item, *item.values()] if isinstance(item, dict) else item


def _hint(line: str) -> str:
    hints = {
        "\ufffd": "save the file as UTF-8",
        "[\u201c\u201d\u2018\u2019]": "use straight quotes",
        "\u00a0": "it holds a no-break space",
        r"(?i)=\s*(true|false)\b": "write true and false in lower case",
        r"=\s*\d+,\d": "write numbers with a decimal point and no commas",
        r"\\": "put a path with backslashes in single quotes",
        r"=\s*[A-Za-z]": "put text in quotes",
    }
    return next((f"; {hint}" for pattern, hint in hints.items() if re.search(pattern, line)), "")


def _flatten(content: Settings) -> Settings:
    top = lowered(content)
    tables = {name: top.pop(name) for name in _SECTIONS if isinstance(top.get(name), dict)}
    found: Settings = {}
    if "variables" in tables:
        variables = tables.pop("variables").items()
        found["bounds"] = {name: readers.read(f"[variables] {name}", readers.variable, v) for name, v in variables}
    for section, table in {"": top, **{name: lowered(table) for name, table in tables.items()}}.items():
        for key, value in table.items():
            name, label = _ALIASES.get((section, key), key), f"[{section}] {key}" if section else key
            if name not in (*_KEYS, "objective"):
                known = [*_KEYS, "objective", *_SECTIONS] if not section else _keys(section)
                near = checks.nearest(key, [*known, *_KEYS])
                raise UsageError(f"unknown key {label!r}. {near}The keys here are: {', '.join(dict.fromkeys(known))}")
            if name in found:
                raise UsageError(f"{label} is given twice" + (", as [variables] too" if name == "bounds" else ""))
            found[name] = readers.read(label, _KEYS[name].read if name in _KEYS else readers.objective, value)
    return found


def _keys(section: str) -> list[str]:
    return [("count" if name == "islands" else name) for name, s in _KEYS.items() if s.section == section]


def init(options: argparse.Namespace) -> int:
    study = Path(options.path)
    study = study if study.suffix.lower() == ".toml" else study / "study.toml"
    model = study.with_name(re.sub(r"\W", "_", study.stem) + "_model.py")
    for path in (study, model):
        if path.exists():
            raise UsageError(f"{path} exists, and is left as it is; give another name")
    study.parent.mkdir(parents=True, exist_ok=True)
    for path, template in ((study, "study.toml"), (model, "study_model.py")):
        text = (resources(__package__) / "templates" / template).read_text(encoding="utf-8")
        path.write_text(text.replace("study_model.py", model.name), encoding="utf-8")
    print(f"Wrote {study} and {model}. Next: islandopt run {platforms.join([str(study)])} --out run")
    return DONE

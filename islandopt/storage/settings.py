"""`run.json`: the settings of a run that was started from the command line with `--out`."""

import json
from pathlib import Path

from ..support import files
from ..support.errors import CheckpointError
from . import codec, migrations
from .schema import FORMAT, RunSettings

FILE = "run.json"


def write(folder: Path, settings: RunSettings) -> None:
    content = {"format": FORMAT, **codec.pack(settings)}
    files.write_text(folder / FILE, json.dumps(content, indent=1, default=str, ensure_ascii=False) + "\n")


def read(folder: Path) -> RunSettings:
    path = folder / FILE
    try:
        content = json.loads(files.decode(path.read_bytes()))
        migrations.require_known(path, version := content.pop("format"))
        return codec.unpack(RunSettings, migrations.upgrade("settings", version, content))
    except (FileNotFoundError, NotADirectoryError):
        raise CheckpointError(
            f"{folder} holds no run that was started with --out, as it has no {FILE}. "
            "A run started from Python, or with --checkpoint, continues when the same call is repeated"
        ) from None
    except CheckpointError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise CheckpointError(
            f"{path} cannot be read ({error}). Mend it, or repeat the `islandopt run` that started this run"
        ) from None

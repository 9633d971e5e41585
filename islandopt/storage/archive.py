"""The one file form of checkpoints, results and a comparison's runs: a zip of NumPy arrays and a JSON manifest."""

import io
import json
import zipfile
from pathlib import Path
from typing import TypeVar

import numpy as np

from ..support import files, plain
from ..support.errors import CheckpointError
from . import codec, migrations
from .schema import FORMAT, KINDS, Stored

Kind = TypeVar("Kind", bound=Stored)


class Damaged(CheckpointError):
    """The file is cut short, altered, or not one of ours."""


def write(path: Path, stored: Stored) -> None:
    """Replace `path` whole, or not at all."""
    arrays: dict[str, np.ndarray] = {}
    manifest = {"islandopt": _kind_of(stored), "format": FORMAT, "content": plain.encode(codec.pack(stored), arrays)}
    with files.replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("manifest.json", json.dumps(manifest, allow_nan=False))
        for name, array in arrays.items():
            buffer = io.BytesIO()
            np.save(buffer, array, allow_pickle=False)
            archive.writestr(f"{name}.npy", buffer.getbuffer())


def read(path: Path, expected: type[Kind]) -> Kind:
    if not isinstance(stored := read_any(path), expected):
        raise CheckpointError(f"{path} holds a {_kind_of(stored)}, which cannot be used here")
    return stored


def _kind_of(stored: Stored) -> str:
    return next(name for name, kind in KINDS.items() if type(stored) is kind)


def read_any(path: Path) -> Stored:
    """The file's content in the present format. The zip's checksums reveal damage."""
    try:
        with zipfile.ZipFile(path) as archive:
            manifest = json.loads(archive.read("manifest.json"))
            kind, version = manifest["islandopt"], manifest["format"]
            migrations.require_known(path, version)
            names = (name for name in archive.namelist() if name.endswith(".npy"))
            arrays = {name[:-4]: np.load(io.BytesIO(archive.read(name)), allow_pickle=False) for name in names}
        content = migrations.upgrade(kind, version, plain.decode(manifest["content"], arrays))
        return codec.unpack(KINDS[kind], content)
    except (FileNotFoundError, PermissionError, CheckpointError):
        raise
    except Exception as error:
        raise Damaged(f"{path} is damaged, or is not an islandopt file ({error!r})") from None

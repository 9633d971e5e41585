"""Reading text as editors save it, and writing files whole or not at all."""

import codecs
import contextlib
import errno
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decode(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32 with any line ends. Bytes of any other encoding become U+FFFD."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    return re.sub(r"\r+\n?", "\n", data.decode(encoding, errors="replace").lstrip("\ufeff")).rstrip("\x1a")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A draft to write to. It takes the place of `path` once it is whole and on disk."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.draft")
    try:
        with open(draft, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    except OSError as error:
        if is_full_disk(error):  # A failed write names no file, and the draft's name would only confuse.
            error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


def remove_drafts(folder: Path) -> None:
    """Remove what `replacing` has left there in processes that were killed. The folder must be the caller's."""
    for draft in folder.glob(".*.[0-9]*.draft"):
        draft.unlink(missing_ok=True)


def is_full_disk(error: BaseException) -> bool:
    """Whether a write has failed for lack of room, for a quota, or for a limit on a file's size."""
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def sync_folder(path: Path) -> None:
    with contextlib.suppress(OSError):  # not every system can sync a directory
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode("utf-8", errors="replace"))

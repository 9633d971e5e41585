"""Bringing the content of an older file to the present format, one format at a time.

A step works on plain data alone and imports nothing of a run, so later changes cannot alter what it does.
"""

from collections.abc import Callable
from pathlib import Path

from ...support import Plain
from ...support.errors import CheckpointError
from ..schema import FORMAT
from . import from_1, from_2, from_3

Content = dict[str, Plain]

# By the format that a step reads, then by the kind of file. A kind that is not listed did not change.
_STEPS: dict[int, dict[str, Callable[[Content], Content]]] = {
    1: {"checkpoint": from_1.checkpoint, "comparison": from_1.comparison, "settings": from_1.settings},
    2: {"checkpoint": from_2.checkpoint, "comparison": from_2.comparison},
    3: {"checkpoint": from_3.checkpoint, "event": from_3.event},
}


def require_known(path: Path, version: int) -> None:
    if version > FORMAT:
        raise CheckpointError(
            f"{path} has format {version}, and this islandopt reads up to {FORMAT}; upgrade islandopt"
        )


def upgrade(kind: str, version: int, content: Content) -> Content:
    for older in range(version, FORMAT):
        content = _STEPS[older].get(kind, dict)(content)
    return content

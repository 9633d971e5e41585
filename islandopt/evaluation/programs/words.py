"""A command's words. No shell reads them, so a shell's operators among them are a mistake."""

import os
import re
from collections.abc import Sequence

from ...support import platforms
from ...support.errors import UsageError

_OPERATOR = r"&&|\|\||\|&?|&?>>?|\d>>?(?:&\d)?|<"
_QUOTED = r"""'[^']*'|"[^"]*"|\{[^{}\s]*\}"""


def split(command: str | Sequence[str]) -> list[str]:
    try:
        words = platforms.split(command) if isinstance(command, str) else list(command)
    except (ValueError, TypeError) as error:
        raise UsageError(f"command cannot be split into words: {error}") from None
    if not words or not all(isinstance(word, str | os.PathLike) for word in words):
        raise UsageError(f"command must be a string or a list of strings, not {command!r}")
    words = list(map(str, words))
    if operator := _in_line(command) if isinstance(command, str) else _in_list(words):
        line = command if isinstance(command, str) else " ".join(words)
        shell = ["cmd", "/c"] if platforms.WINDOWS else ["sh", "-c"]
        raise UsageError(
            f"command: no shell reads it, so {operator} would only be an argument of {words[0]}. Write it as steps, "
            'such as command = [["mesher", "part"], { run = ["solver"], stdin = "part.in", stdout = "part.log" }]; or '
            f"to have a shell, command = {[*shell, line]!r}. If it is meant as an argument, write the command as one "
            f"line, with quotes around {operator}"
        )
    return words


def _in_line(line: str) -> str | None:
    """Outside quotes, and outside the value of an option such as --op=a<b."""
    bare = re.sub(_QUOTED if platforms.WINDOWS else rf"\\.|{_QUOTED}", "_", line)
    found = re.search(rf"{_OPERATOR}|[;&](?=\s|$)", re.sub(r"=\S*[^\s;]", "", bare))
    return found[0] if found else None


def _in_list(words: list[str]) -> str | None:
    """A list has no quotes to tell by, so an operator counts only in front of what may be a file or a program."""
    for word, following in zip(words[1:], [*words[2:], ""], strict=False):
        if word == "2>&1" or (re.fullmatch(_OPERATOR, word) and re.match(r"[A-Za-z_/]|\.\D", following)):
            return word
    return None

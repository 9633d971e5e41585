"""What differs between Windows and the rest in starting a program. Tests set `WINDOWS` to run either side."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

WINDOWS = sys.platform == "win32"
_NEW_PROCESS_GROUP = 0x200  # which `subprocess` names on Windows alone
_OPERATORS = re.compile(r'[&|<>^%!"\r\n]')  # of cmd.exe


def split(line: str) -> list[str]:
    """Into words, with either kind of quote. On Windows a backslash belongs to a path, and escapes nothing."""
    lexer = shlex.shlex(line, posix=True)
    lexer.whitespace_split, lexer.commenters, lexer.escape = True, "", "" if WINDOWS else "\\"
    return list(lexer)


def join(words: Sequence[str]) -> str:
    """As the user would type them here."""
    return subprocess.list2cmdline(words) if WINDOWS else shlex.join(words)


def apart_from_terminal() -> dict[str, Any]:
    """Options of `Popen` that keep the terminal's Ctrl-C from the child."""
    return {"creationflags": _NEW_PROCESS_GROUP} if WINDOWS else {"start_new_session": True}


def launchable(words: Sequence[str], folder: Path) -> list[str]:
    """The words for `Popen(cwd=folder)`. Windows looks for the program neither there, nor under any ending but .exe."""
    if not WINDOWS:
        return list(words)
    program = os.path.normpath(folder / words[0]) if os.path.dirname(words[0]) else words[0]
    program = shutil.which(program) or program
    if program.lower().endswith((".bat", ".cmd")):
        for word in filter(_OPERATORS.search, words[1:]):
            raise OSError(f"cmd.exe, which runs a batch file, would take part of {word!r} for a command")
    return [program, *words[1:]]

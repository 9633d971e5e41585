"""Finding the line of a program's output that says what went wrong."""

import re

_EXCEPTION = re.compile(r"^[\w.]*(?:Error|Exception)(?::|$)")  # the end of a traceback, whose source lines may mislead
# The most telling first.
_COMPLAINTS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"\b(?:error|fatal)\W{0,3}:|\*error\b|\berror \d+\b|^\W*(?:error|fatal)\b(?!\s*=)",
        r"\b(?:signal \w+|segmentation fault|floating point exception|out of memory)\b",
        r"\b(?:errors?|fatal|failed|diverge[ds]?|not converged?|aborted|cannot|not found|denied)\b",
    )
]
# Lines that count errors and find none, or that give a numerical error's size.
_HARMLESS = re.compile(
    r"\b(?:no|0|without) (?:errors?|failed)|errors?\W{0,9}0\s*(?:$|[,;])|error\b[^:=]{0,20}[:=]\s*[-+]?\d*\.\d+\S*$",
    re.IGNORECASE,
)


def complaint(*outputs: str) -> str:
    """The first line of the most telling kind, from the first of `outputs` that has one; or ""."""
    lines = [line.strip()[:1000] for output in outputs for line in output.splitlines()]
    if raised := list(filter(_EXCEPTION.match, lines)):
        return raised[-1]
    found = (line for pattern in _COMPLAINTS for line in lines if pattern.search(line) and not _HARMLESS.search(line))
    return next(found, "")


def last_words(*outputs: str) -> str:
    """The last line with a letter or digit, of the first of `outputs` that has one."""
    lines = (line for output in outputs for line in reversed(output.splitlines()))
    return next((line.strip() for line in lines if re.search(r"[^\W_]", line)), "")

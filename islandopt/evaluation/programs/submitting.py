"""The submitter: a small process that runs a submit command, such as `sbatch --wait`, and learns how its job ended.

In a run that can be resumed, the submitter is detached, so that it goes on waiting when the run is stopped. It then
writes the exit status to a file, and until then holds a lease on that file and, where the disk has locks, a lock.
It runs without site-packages, so that it is small and starts quickly.
"""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from ...support import leases
from . import slurm

_NOT_FOUND, _SIGNALLED = 127, 128  # These exit statuses are those of a shell.
_START = f"import sys; sys.path.append(sys.argv[1]); from {__name__} import main; main(*sys.argv[2:])"


def command(words: Sequence[str], stdout: Path, status_file: Path | None = None, lapse: float = 0.0) -> list[str]:
    """The words that start a submitter for `words`, whose standard output will go to `stdout`.

    With a `status_file` it detaches itself, and its lease is one that lapses after `lapse` seconds.
    """
    package_home = Path(__file__).parents[__name__.count(".")]
    arguments = [package_home, stdout.absolute(), status_file.absolute() if status_file else "", lapse]
    return [sys.executable, "-I", "-S", "-c", _START, *map(str, arguments), *words]


def is_sbatch(words: Sequence[str]) -> bool:
    return os.path.basename(words[0]) == "sbatch"


def is_locked(status_file: Path) -> bool:
    """Whether a submitter is known to be waiting. If not, only its lease can tell."""
    import fcntl

    with open(status_file, "a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
    return False


def end(status_file: Path) -> None:
    """End a detached submitter and its submit command, if they run on this machine."""
    for process in filter(None, map(leases.local_process, leases.present(status_file))):
        with contextlib.suppress(OSError):
            os.killpg(os.getpgid(process), signal.SIGTERM)


def main(stdout: str, status_file: str, lapse: str, *words: str) -> None:
    if not status_file:
        sys.exit(_submit(words, Path(stdout)))
    import fcntl

    listening, ready = os.pipe()
    if os.fork():  # The parent exits once the child has its lease, so that the child is no descendant of the run.
        os.close(ready)
        sys.exit(0 if os.read(listening, 1) else 1)
    with open(status_file, "a") as file:
        with contextlib.suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)
        lease = leases.Lease(Path(status_file), float(lapse))
        os.write(ready, b".")
        print(_submit(words, Path(stdout)), file=file)
    lease.release()


def _submit(words: Sequence[str], stdout: Path) -> int:
    try:
        status = subprocess.call(words)
    except OSError as error:
        print(error, file=sys.stderr, flush=True)
        return _NOT_FOUND
    if status == 0 and is_sbatch(words) and (trouble := slurm.trouble(stdout.read_text("utf-8", "replace"))):
        print(f"error: {trouble}", file=sys.stderr, flush=True)
        return 1
    return status if status >= 0 else _SIGNALLED - status

"""Run as a script, with a file and a command: starts that command apart from the run, and waits for it.

A submitter such as `sbatch --wait` is all that knows when its job has ended, and how. So it is left to wait when the
run is stopped, and writes its exit status to the file, which it keeps locked until then. The same call, in a later
run, starts nothing and only waits. The script imports nothing of the package.
"""

import os
import subprocess
import sys

_NOT_FOUND, _SIGNALLED = 127, 128  # exit statuses, as a shell has them


def is_waiting(path: str | os.PathLike) -> bool:
    import fcntl

    with open(path, "a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def _submit(path: str, words: list[str]) -> int:
    with open(f"{path}.group", "w") as file:  # by which a time-out ends it
        file.write(str(os.getpid()))
    try:
        status = subprocess.call(words)
    except OSError as error:
        print(error, file=sys.stderr, flush=True)
        return _NOT_FOUND
    return status if status >= 0 else _SIGNALLED - status


def _wait(path: str, words: list[str] | None) -> str:
    import fcntl

    with open(path, "a+") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        file.seek(0)
        if (status := file.read()) or not words:
            return status
        if os.fork() == 0:  # twice, so that it is no descendant; it keeps the lock
            os.setsid()
            if os.fork() == 0:
                print(_submit(path, words), file=file, flush=True)
            os._exit(0)
        os.wait()
    return _wait(path, None)


if __name__ == "__main__":
    _, role, marks, path, *words = sys.argv
    if role == "follow":  # this process belongs to the run, and the next, which lacks the run's marks, does not
        unmarked = {name: value for name, value in os.environ.items() if name != marks}
        sys.exit(subprocess.call([sys.executable, "-I", "-S", __file__, "start", marks, path, *words], env=unmarked))
    sys.exit(int(_wait(path, words) or 1))

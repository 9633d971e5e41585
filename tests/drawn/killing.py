"""Running a case in a child process, and killing that with SIGKILL part way. The child runs this module."""

import json
import os
import pickle
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
from support import environment, wait_for

from .model import PAUSE, Model

# The manual promises that an evaluation of 20 ms or more is on disk before its worker starts the next.
COSTLY_SECONDS = 0.025
# So many calls before the kill are costly. They outlast the tenth of a second for which quicker ones may be unwritten.
COSTLY_CALLS = 20
# The child's files in the case's folder: what it is to run, the calls that it made, and a sign that its run has ended.
REQUEST, NOTES, ENDED = "request.pickle", "notes.jsonl", "ended"


class ChildModel(Model):
    """Its notes are on disk, where a kill leaves them."""

    def __init__(self, case, folder, kill_at):
        super().__init__(case, folder)
        self.costly_from = kill_at - COSTLY_CALLS
        self.notes = os.open(folder / NOTES, os.O_WRONLY | os.O_APPEND)

    def note(self, point):
        super().note(point)
        line = json.dumps([point, self.largest_batch], default=lambda scalar: scalar.item())
        os.write(self.notes, f"{line}\n".encode())
        if len(self.noted) > self.costly_from:
            time.sleep(COSTLY_SECONDS)


def run_until_killed(model, options, kill_at):
    """The kill comes soon after call number `kill_at` has begun. `model` is then told of the child's calls."""
    folder = model.folder
    (folder / REQUEST).write_bytes(pickle.dumps((model.case, options, kill_at)))
    (folder / NOTES).touch()

    def take_notes():
        whole_lines = (folder / NOTES).read_text().split("\n")[:-1]
        for point, batch in map(json.loads, whole_lines[len(model.noted) :]):
            model.noted.append(point)
            model.largest_batch = max(model.largest_batch, batch)

    def is_time():
        assert child.poll() is None, (folder / "stderr").read_text()
        take_notes()
        return len(model.calls) >= kill_at or (folder / ENDED).exists()

    command = [sys.executable, "-m", __name__, folder]
    surroundings = {"cwd": Path(__file__).parents[1], "env": environment(**{PAUSE: str(COSTLY_SECONDS)})}
    with (
        open(folder / "stderr", "w") as errors,
        subprocess.Popen(command, stdin=subprocess.PIPE, stderr=errors, **surroundings) as child,
    ):
        try:
            wait_for(is_time)
            family = psutil.Process(child.pid).children(recursive=True)
        finally:
            child.kill()
    assert child.returncode == -signal.SIGKILL, (folder / "stderr").read_text()
    wait_for(lambda: all(map(_has_ended, family)))  # No process outlives its run.
    take_notes()


def _has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def _be_the_child(folder):
    case, options, kill_at = pickle.loads((folder / REQUEST).read_bytes())
    ChildModel(case, folder, kill_at).run(**options)
    (folder / ENDED).touch()
    sys.stdin.read()  # A run that ends early waits here for its kill.


if __name__ == "__main__":
    _be_the_child(Path(sys.argv[1]))

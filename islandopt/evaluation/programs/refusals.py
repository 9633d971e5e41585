"""Submissions that a queue refuses. No job has run, so no design is to blame: the run waits, or ends with an error."""

import contextlib
import logging
import math
import re
import threading
import time
from collections.abc import Iterator

from ...support import processes
from ...support.errors import SubmissionRefused

log = logging.getLogger("islandopt")

# Slurm, LSF and Grid Engine say these of a refusal, also from within a user's script.
_REFUSED = re.compile(r"Batch job submission failed|Job not submitted|^Unable to run job:", re.MULTILINE)
# Any other complaint of the submit command itself is a refusal too, unless it is about a job that it was waiting for.
_COMPLAINT = re.compile(
    r"^(?:sbatch: (?:error|fatal|(?:\w+ )?option)|[qb]sub: )(?!.*(?:job state|no longer found|waiting for))",
    re.MULTILINE,
)
# Each queue names the job that it has accepted; PBS and `sbatch --parsable` print nothing but its id.
_ACCEPTED = re.compile(
    r"Submitted batch job \d|Your job\S* \d|Job <\d+> is submitted|^\d+(?:\[\])?(?:[.;][A-Za-z]\S*)?$", re.MULTILINE
)

LONG_WAIT = 3600.0  # A full or unreachable queue is tried for so many seconds.
SHORT_WAIT = 60.0  # A queue whose reason is not known here is tried for so many seconds.
# The first pattern that matches a refusal decides how long it is waited out.
_REASONS = [
    (r"(?:Max|Grp)Submit|would exceed|maximum number of jobs|jobs are allowed|threshold reached", LONG_WAIT),
    (r"(?:unable to|cannot|could not) (?:contact|connect)|timed out|not responding|is down|standby", LONG_WAIT),
    (r"try (?:again|later)|temporarily|inactive or drain|available now|zero bytes|connection (?:ref|fail)", LONG_WAIT),
    (r"\b(?:QOS|Assoc)(?:Max|Min|Grp)|invalid|illegal|unknown|unrecognized|no such|\bbad\b|denied|violates queue", 0.0),
    (r"unauthorized|unable to open|not available|be satisfied|not permitted|batch script|configuration source", 0.0),
]
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 60.0  # The pause between two attempts doubles from the one to the other.
_SLOWEST_REFUSAL = 300.0  # A submission that has lasted for so many seconds has a job in the queue.
_WARN_EVERY = 600.0  # All of a process's threads together warn once in so many seconds.


def find(stdout: str, stderr: str, submits: bool) -> str | None:
    """What the queue said, if a step has failed because its job was refused. `submits` is the step's own setting."""
    refused = _REFUSED.search(f"{stderr}\n{stdout}") or (submits and _COMPLAINT.search(stderr))
    if not refused or _ACCEPTED.search(stdout):
        return None
    return " ".join((stderr if stderr else stdout).split())[-500:]


def longest_wait(refusal: str) -> float:
    return next((wait for reason, wait in _REASONS if re.search(reason, refusal, re.IGNORECASE)), SHORT_WAIT)


class Attempts:
    """The attempts at one step of one evaluation."""

    _under_way: dict[int, float] = {}  # noqa: RUF012 (it has the time at which each thread's attempt began)
    _warned = -math.inf

    def __init__(self) -> None:
        self._refused_since: float | None = None
        self._pause = _FIRST_PAUSE

    @contextlib.contextmanager
    def another(self) -> Iterator[None]:
        self._under_way[threading.get_ident()] = time.monotonic()
        try:
            yield
        finally:
            del self._under_way[threading.get_ident()]

    def wait(self, refusal: str) -> None:
        """Pause before the next attempt, or raise `SubmissionRefused` if waiting is of no use."""
        now, longest = time.monotonic(), longest_wait(refusal)
        # The run's own jobs may be what fills the queue, however long they take.
        has_jobs = any(now - began > _SLOWEST_REFUSAL for began in list(self._under_way.values()))
        if self._refused_since is None or (has_jobs and longest == LONG_WAIT):
            self._refused_since = now
        if now - self._refused_since >= longest:
            what = f"has refused a job for {longest:g} s" if longest else "refuses the job"
            raise SubmissionRefused(
                f"the queue {what}: {refusal}\nNo design has been counted as failed for this. "
                "Mend the submit command or wait for the queue, and then start or resume the run again"
            )
        if now - Attempts._warned > _WARN_EVERY:
            Attempts._warned = now
            log.warning("the queue has refused a job (%s); trying again for up to %g s", refusal, longest)
        processes.pause(self._pause)
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)

"""Asking Slurm how a job has ended.

`sbatch --wait` returns as soon as a job is cancelled or passes its time limit. The job is then still completing and
has no exit status yet, so `sbatch` exits with 0. A submitter loads this module without site-packages.
"""

import re
import subprocess
import time

_JOB = re.compile(r"^(?:Submitted batch job )?(?P<id>\d+)(?:(?: on cluster |;)(?P<cluster>\S+))?$", re.MULTILINE)
_CUT_SHORT = {"BOOT_FAIL", "CANCELLED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"}
_UNDER_WAY = {"COMPLETING", "CONFIGURING", "PENDING", "REQUEUED", "RUNNING", "STAGE_OUT", "SUSPENDED"}
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 30.0  # The pause between two questions doubles from the one to the other.
_ANSWER = 60.0  # Slurm has so many seconds to answer.


def trouble(printed: str) -> str | None:
    """Wait until the job that `sbatch` has named in `printed` is over, and say if it did not complete.

    If Slurm does not answer or has forgotten the job, the exit status of `sbatch` stands.
    """
    if not (job := _JOB.search(printed)):
        return None
    pause = _FIRST_PAUSE
    while (states := _states(job["id"], job["cluster"])) & _UNDER_WAY:
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE)
    if cut_short := states & _CUT_SHORT:
        return f"Slurm reports job {job['id']} as {min(cut_short)}"
    return None


def _states(job: str, cluster: str | None) -> set[str]:
    """An array's tasks may be in several states."""
    words = ["squeue", "--noheader", "--states=all", "--format=%T", f"--jobs={job}"]
    if cluster:
        words.append(f"--clusters={cluster}")
    try:
        answer = subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, timeout=_ANSWER)
    except (OSError, subprocess.TimeoutExpired):
        return set()
    return set(answer.stdout.decode(errors="replace").split())

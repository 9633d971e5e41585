"""The errors that islandopt raises."""

from pathlib import Path
from typing import Any


class IslandoptError(Exception):
    """Base class. An error that ends a started run has the best so far in `result`."""

    result: Any = None


class UsageError(IslandoptError, ValueError, TypeError):
    """An argument, or a value that the objective returned, cannot be used."""


class CheckpointError(UsageError):
    """A checkpoint or a saved result cannot be read, written or continued."""


class FolderInUse(CheckpointError):
    """Another process holds the run's folder."""


class DifferentRun(CheckpointError):
    """The folder holds another run than the call describes."""


class PluginError(IslandoptError, RuntimeError, ValueError):
    """A strategy or an algorithm failed to load, raised, or returned something unusable."""


class GenomeError(PluginError):
    """One of a `Genome`'s functions has failed. The islands are unharmed, so the run can be saved as it stands."""


class WorkerError(IslandoptError, RuntimeError):
    """The workers or devices cannot be had, or keep dying."""


class NoScratch(WorkerError, OSError):
    """There is no room for a program's directory. No point is to blame, so `on_error="skip"` does not hide it."""


class SubmissionRefused(WorkerError):
    """A batch queue does not accept a job. No point is to blame, so `on_error="skip"` does not hide it."""


class ObjectiveExit(IslandoptError, RuntimeError):
    """The objective called `sys.exit`. The `SystemExit` is its cause."""


class CommandError(IslandoptError, RuntimeError):
    """An external program failed, or printed no number."""

    reason = ""  # in one line
    directory: Path | None = None  # where its files are kept, if this error ended the run


class OutsideModel(CommandError):
    """A program's outputs do not cover the data, or lack a value. The point has failed, whatever `on_error` says."""


class CommandTimeout(CommandError, TimeoutError):
    """An external program took too long, and was killed."""

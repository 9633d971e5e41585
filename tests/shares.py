"""The exhaustive tests take too long for one CI run, so each run takes the share that its commit's hash chooses."""

import contextlib
import hashlib
import subprocess

# Each commit has one chance in this many of running a given exhaustive test. Raise it if a share takes over 5 minutes.
SHARES = 4
NUMBERS = range(1, SHARES + 1)


def members(names, share):
    """The names are dealt out in turn, so that one test's cases, which take about as long, are in different shares."""
    return set(sorted(names)[share - 1 :: SHARES])


def chosen(root):
    """The share for the tree at `root`."""
    return 1 + int(commit_hash(root) or digest_of_sources(root), 16) % SHARES


def commit_hash(root):
    """None if the tree is not a checkout, or git is not installed."""
    if (root / ".git").exists():  # Otherwise git would answer for any repository that the tree was unpacked in.
        with contextlib.suppress(OSError, subprocess.CalledProcessError):
            command = ["git", "rev-parse", "--verify", "HEAD"]
            return subprocess.run(command, cwd=root, capture_output=True, text=True, check=True).stdout.strip()
    return None


def digest_of_sources(root):
    """Like a commit's hash, it changes whenever the package or its tests do."""
    paths = sorted(path for folder in ("islandopt", "tests") for path in (root / folder).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()

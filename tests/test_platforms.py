"""What differs on Windows, on macOS and in containers, run here by making the platform a parameter."""

import os
import subprocess
import sysconfig

import pytest
from support import python

from islandopt import Command, CommandError
from islandopt.support import machine, platforms


@pytest.fixture
def windows(monkeypatch):
    """Returns what `Popen` was given. It then starts the program as this system can."""
    given, popen = [], subprocess.Popen

    def record(words, creationflags=None, **options):
        given.append((words, creationflags, options))
        return popen(words, **options)

    monkeypatch.setattr(platforms, "WINDOWS", True)
    monkeypatch.setattr(subprocess, "Popen", record)
    return given


def test_backslashes_and_quotes(monkeypatch):
    line = r"""C:\tools\solver.exe "C:\My Models\beam.inp" \\server\share -e 'a b' #1"""
    monkeypatch.setattr(platforms, "WINDOWS", True)
    words = [r"C:\tools\solver.exe", r"C:\My Models\beam.inp", r"\\server\share", "-e", "a b", "#1"]
    assert Command(line).words == words
    assert platforms.join(words[:2]) == r'C:\tools\solver.exe "C:\My Models\beam.inp"'
    monkeypatch.setattr(platforms, "WINDOWS", False)
    assert Command(r"solver a\ b 'c\d'").words == ["solver", "a b", r"c\d"]


def test_a_copied_program_is_started_by_its_whole_path_in_a_group_of_its_own(windows, tmp_path):
    (tmp_path / "solve.bat").write_text("#!/bin/sh\necho 3\n")
    (tmp_path / "solve.bat").chmod(0o755)
    command = Command("solve.bat {kind}", directory=tmp_path, files="solve.bat")
    assert command({"kind": "steel"}) == 3
    (program, _), flags, options = windows[-1]  # the watchdog comes first
    assert program == str(options["cwd"] / "solve.bat") and flags == 0x200 and "start_new_session" not in options
    with pytest.raises(CommandError, match=r"cmd\.exe.* would take part of 'a&b' for a command"):
        command({"kind": "a&b"})


def test_a_python_that_knows_its_library_by_a_link(tmp_path):
    """As Homebrew's does."""
    (tmp_path / "opt").symlink_to(sysconfig.get_path("stdlib"))
    code = """
        import json, sys, sysconfig
        real, sysconfig.get_path = sysconfig.get_path, lambda name: sys.argv[1] if name == "stdlib" else real(name)
        from islandopt.support import sources
        print(sources.loaded(), sources.is_local(sys.argv[1] + "/json/decoder.py"), sources.is_local(json.__file__))
    """
    assert python(code, tmp_path / "opt").stdout.split() == ["[]", "False", "False"]


@pytest.mark.parametrize(
    ("membership", "files", "cpus"),
    [
        ("0::/", {"cpu.max": "350000 100000\n"}, 3),
        ("0::/job/step", {"job/cpu.max": "200000 100000", "job/step/cpu.max": "max 100000"}, 2),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("4:cpu,cpuacct:/docker/a", {"cpu/cpu.cfs_quota_us": "400000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 4),
        ("4:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_containers_quota(tmp_path, monkeypatch, membership, files, cpus):
    for name, text in {"proc/self/cgroup": membership, **{f"sys/fs/cgroup/{n}": t for n, t in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert machine.cpus() == cpus


def test_a_worker_that_only_evaluates_needs_no_compiler():
    code = """
        import sys, numpy as np
        from islandopt import backends
        from islandopt.evaluation.requests import Request
        from islandopt.executors.ray import actor
        from islandopt.problem.problem import Problem
        from islandopt.problem.space import Space

        gate = backends.create(Problem(sum, Space([(0, 1)] * 2)), 1, "cpu").evaluator.gate
        scored = gate.evaluate(Request(0, np.arange(1), np.ones((1, 2))))
        print(scored.scores.value, {"numba", "scipy"} & {*sys.modules})
    """
    assert python(code).stdout.split() == ["[2.]", "set()"]

"""Over a number of commits, CI runs every exhaustive test."""

import re
import subprocess
import sys

import pytest
import shares
from support import ROOT, environment


@pytest.mark.parametrize("count", [0, 1, shares.SHARES, 45])
def test_the_shares_are_disjoint_and_even_and_cover_all(count):
    names = [f"test_{number}" for number in range(count)]
    dealt = [shares.members(names, share) for share in shares.NUMBERS]
    assert sorted(name for share in dealt for name in share) == sorted(names)
    assert max(map(len, dealt)) - min(map(len, dealt)) <= 1
    assert dealt == [shares.members(names[::-1], share) for share in shares.NUMBERS]


def test_a_checkout_takes_its_share_from_its_commit(tmp_path, program):
    def git(*words):
        command = [program("git"), "-c", "user.name=a", "-c", "user.email=a@example.org", "-c", "commit.gpgsign=false"]
        dates = environment(GIT_AUTHOR_DATE="2020-01-01T00:00Z", GIT_COMMITTER_DATE="2020-01-01T00:00Z")
        return subprocess.check_output([*command, *words], cwd=tmp_path, env=dates, text=True).strip()

    git("init", "--quiet")
    assert shares.commit_hash(tmp_path) is None
    taken = set()
    for number in range(8 * shares.SHARES):
        git("commit", "--allow-empty", "--message", str(number))
        taken.add(shares.chosen(tmp_path))
    assert taken == set(shares.NUMBERS) and shares.commit_hash(tmp_path) == git("log", "-1", "--format=%H")
    (tmp_path / "unpacked").mkdir()
    assert shares.commit_hash(tmp_path / "unpacked") is None


@pytest.mark.parametrize("missing", ["the repository", "the program"])
def test_without_git_the_share_follows_from_the_sources(tmp_path, monkeypatch, missing):
    (tmp_path / "islandopt").mkdir()
    if missing == "the program":
        (tmp_path / ".git").mkdir()
        monkeypatch.setenv("PATH", str(tmp_path))

    def share_of(version):
        (tmp_path / "islandopt" / "module.py").write_text(f"version = {version}\n")
        return shares.chosen(tmp_path)

    taken = list(map(share_of, range(8 * shares.SHARES)))
    assert set(taken) == set(shares.NUMBERS) and taken == list(map(share_of, range(len(taken))))


@pytest.mark.slow
def test_pytest_names_its_share_and_can_repeat_it():
    def collected(*options):
        command = [sys.executable, "-m", "pytest", "tests/test_fronts.py", "--collect-only", "-m", "exhaustive"]
        printed = subprocess.check_output([*command, *options], cwd=ROOT, text=True)
        return set(re.findall(r"<Function (.*)>", printed)), re.findall(r"make test-share SHARE=(\d+)", printed)

    every, _ = collected()
    taken, [share] = collected("--share", "commit")
    assert int(share) == shares.chosen(ROOT)
    assert every > taken == shares.members(every, int(share))
    assert collected("--share", share) == (taken, [share])

"""Constraints of the variables alone, which are checked before a design is paid for."""

import pytest

import islandopt
from islandopt import Command, Integer, UsageError

REALS = {"w": (10, 100), "h": (10, 100)}
WHOLE = {"w": Integer(10, 5000), "h": Integer(10, 5000)}


@pytest.fixture
def launched(tmp_path):
    """Runs a search, and returns it with the designs that the program saw."""

    def run(bounds, constraint, **options):
        (log := tmp_path / "calls").write_text("")
        words = ["sh", "-c", f'echo {{w}} {{h}} >> {log}; awk "BEGIN {{{{ print -{{w}} - 2 * {{h}} }}}}"']
        result = islandopt.minimize(Command(words, constraints=constraint), bounds, seed=1, **options)
        return result, [tuple(map(float, line.split())) for line in log.read_text().splitlines()]

    return run


@pytest.mark.parametrize(
    ("bounds", "constraint", "holds"),
    [
        (REALS, "w * h <= 300", lambda w, h: w * h <= 300),
        (REALS, "w * h == 2000", lambda w, h: abs(w * h - 2000) <= 1e-6),
        (REALS, "hypot(w - 30, h - 40)^2 <= 1e-4", lambda w, h: (w - 30) ** 2 + (h - 40) ** 2 <= 1.000001e-4),
        (WHOLE, "hypot(w - 300, h - 400) <= 3", lambda w, h: (w - 300) ** 2 + (h - 400) ** 2 <= 9),
    ],
)
def test_no_launch_breaks_one(launched, bounds, constraint, holds):
    result, seen = launched(bounds, constraint, max_evals=10)
    assert len(seen) == result.nfev == 10 and all(holds(*design) for design in seen) and result.success


def test_x0_is_moved(launched, caplog):
    _, [(w, h)] = launched(REALS, "w * h <= 900", x0=[31, 31], max_evals=1)
    assert 850 < w * h <= 900 and "x0: point 1 breaks `w * h <= 900`" in caplog.text


def test_a_discrete_space_is_exhausted_by_its_feasible_designs(launched):
    result, seen = launched({"w": Integer(10, 20), "h": Integer(10, 20)}, "w * h <= 130", max_evals=50)
    assert sorted(seen) == [(w, h) for w in range(10, 21) for h in range(10, 21) if w * h <= 130]
    assert result.stop == "exhausted"


def test_an_empty_region_is_refused_before_any_launch(launched, tmp_path):
    with pytest.raises(UsageError, match=r"no design within the bounds was found that meets `w \* h <= 30`"):
        launched(REALS, "w * h <= 30")
    assert not (tmp_path / "calls").read_text()


def test_a_run_that_began_without_the_check_goes_on_without_it(launched, tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr("islandopt.api.screening.screened", lambda problem, *others: problem)
        launched(REALS, "w * h <= 300", max_evals=3, checkpoint=tmp_path / "run")
    result, seen = launched(REALS, "w * h <= 300", max_evals=5, checkpoint=tmp_path / "run", recheck=False)
    assert (result.nfev, result.nfail, len(seen)) == (5, 0, 2) and any(w * h > 300 for w, h in seen)


def test_an_optimizer_asks_for_none_but_takes_a_value_that_it_is_told():
    search = islandopt.Optimizer(REALS, constraints="w * h <= 300", seed=1)
    assert all(trial.x["w"] * trial.x["h"] <= 300 for trial in search.ask(8))
    search.tell({"w": 50, "h": 50}, 7.0)
    assert search.result.evaluations[["fun", "violation"]].values.tolist() == [[7, 2200]]

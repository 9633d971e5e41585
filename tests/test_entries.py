"""What the models see of a limit on the worst of a vector."""

import sys

import numpy as np
import pytest

import islandopt
from islandopt.algorithms.models import limits
from islandopt.problem import entries
from islandopt.problem.parsing import parse_comparisons
from islandopt.storage import ledger


def behind(text, **known):
    (comparison,) = parse_comparisons(text)
    return entries.of(comparison.excess, {name: np.array(v, float) if np.ndim(v) else v for name, v in known.items()})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("max(s) <= 5", [-4, -8, -3]),
        ("s <= 5", [-4, -8, -3]),
        ("max(abs(s)) <= 5", [-4, -8, -3, -6, -2, -7]),
        ("abs(s) <= 5", [-4, -8, -3, -6, -2, -7]),
        ("min(s) >= -k", [-3, 1, -4]),
        ("k * max(s) + mean(s) <= 5", [-3, -11, -1]),
        ("sqrt(max(abs(s))) <= 0", np.sqrt([1, 3, 2])),
        ("min(s) <= 0", None),  # One entry is enough to meet these two.
        ("max(s) >= 1", None),
        ("max(s) - min(s) <= 5", None),
        ("sum(s) <= 5", None),
        ("k <= 5", None),
    ],
)
def test_each_entry_gives_the_excess_that_it_would_give_as_the_worst(text, expected):
    found = behind(text, s=[1, -3, 2], k=2.0)
    assert found is None if expected is None else (found[0], found[1].tolist()) == (3, list(expected))


def test_a_long_vector_is_cut_into_runs_of_neighbours():
    length, found = behind("max(s) <= 0", s=range(1280))
    assert length == 1280 and found.tolist() == list(range(9, 1280, 10))


def test_only_entries_that_may_reach_the_limit_are_modelled_and_only_on_one_mesh():
    centre, moves = np.array([-9, -0.2, -0.1, -0.1]), np.array([[0.5, 0.3, -0.2, -0.2], [-1, 0.1, 0.2, 0.2]])
    values, changes = np.array([7, -0.1]), np.array([[1, 0.2], [2, 0.2]])
    others = [{0: (4, centre + move)} for move in moves]
    found = limits.columns(values, changes, {0: (4, centre)}, others, dim=2)
    assert found.owners.tolist() == [0, 1, 1] and found.values.tolist() == [7, -0.1, -0.2]
    np.testing.assert_allclose(found.changes, [[1, -0.2, 0.3], [2, 0.2, 0.1]])
    assert found.worst(np.array([5, 1, 2])).tolist() == [5, 2]
    remeshed = limits.columns(values, changes, {0: (4, centre)}, [others[0], {0: (5, np.zeros(5))}], dim=2)
    assert remeshed.values.tolist() == [7, -0.1]


BARS = """
import sys
print("stress")
for load, area in zip((1, -2, 3, -4, 5, -6), sys.argv[1:]):
    print(load / float(area))
"""


@pytest.mark.slow
def test_a_program_s_bars_all_reach_their_limit_and_a_resume_keeps_their_stresses(tmp_path):
    """Each bar is lightest at an area of half its load, so the optimum is a kink of all six."""
    (tmp_path / "bars.py").write_text(BARS)
    names = [f"a{i}" for i in range(6)]

    def run(folder, **options):
        model = islandopt.Command(
            [sys.executable, "-S", str(tmp_path / "bars.py"), *(f"{{{name}}}" for name in names)],
            outputs={"stress": {"column": "stress"}},
            objective=" + ".join(names),
            constraints=["max(abs(stress)) <= 2"],
        )
        bounds = dict.fromkeys(names, (0.1, 10))
        return islandopt.minimize(model, bounds, max_evals=72, seed=1, checkpoint=tmp_path / folder, **options)

    whole = run("whole")
    assert whole.success and whole.fun == pytest.approx(10.5, rel=2e-3)
    assert run("cut", callback=lambda state: state.nfev >= 20).nfev < 72
    assert run("cut").x == whole.x
    stored = ledger.read(tmp_path / "cut").evaluations
    stresses = np.array([1, -2, 3, -4, 5, -6]) / stored.x[0]
    np.testing.assert_allclose(stored.details[0].entries[0][1], np.append(stresses, -stresses) - 2)

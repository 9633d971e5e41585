import numpy as np
import pytest
from scipy import stats
from support import BOX, Recorder, bowl, quick, rugged

import islandopt
from islandopt import CheckpointError, UsageError
from islandopt.api.comparison import holm


def test_holm_by_hand():
    np.testing.assert_allclose(holm(np.array([0.01, 0.04, 0.03, 0.005, 0.6])), [0.04, 0.09, 0.09, 0.025, 0.6])


@pytest.mark.slow
def test_tables_and_tests():
    configs = {"weak": {"algorithm": "fss"}, "strong": {"algorithm": "cmaes"}, "twin": {"algorithm": "cmaes"}}
    problems = {"bowl": (bowl, BOX), "hill": {"fun": lambda x: -bowl(x), "bounds": BOX, "maximize": True}}
    found = islandopt.compare(configs, problems, seeds=8, max_evals=400)
    assert len(found.runs) == 48 and set(found.runs["nfev"]) == {400}
    weak, strong = ([quick(algorithm=a, max_evals=400, seed=s).fun for s in range(8)] for a in ("fss", "cmaes"))
    assert found.summary().set_index(["problem", "config"])["median"]["bowl", "weak"] == np.median(weak)
    tests = found.tests()
    assert tests["better"].tolist() == ["strong", "twin", ""] * 2
    assert tests["p"][0] == pytest.approx(stats.mannwhitneyu(weak, strong).pvalue) == tests["p_holm"][0] / 6
    assert found.tests(baseline="twin")["b"].tolist() == ["weak", "strong"] * 2
    assert found.plot().axes[0].lines[0].get_ydata()[-1] in weak


def test_an_interrupted_comparison_continues(tmp_path):
    def run(f, **options):
        return islandopt.compare(["de", "default"], {"f": (f, BOX)}, **{"seeds": 3, "max_evals": 200, **options})

    def interrupted(x):
        if len(first.points) == 900:
            raise KeyboardInterrupt
        return rugged(x)

    first, second = Recorder(interrupted), Recorder(rugged)
    with pytest.raises(KeyboardInterrupt):
        run(first, checkpoint=tmp_path)
    assert run(second, checkpoint=tmp_path).runs["fun"].equals(run(rugged).runs["fun"])
    assert len(second.points) == 2 * 200 + 1  # one call checks that the objective is still the same
    with pytest.raises(CheckpointError, match="max_evals was 200"):
        run(rugged, checkpoint=tmp_path, max_evals=300)
    with pytest.raises(CheckpointError, match="another value"):
        run(bowl, checkpoint=tmp_path)


@pytest.mark.parametrize(
    ("configs", "message"), [({"a": {"max_evals": 9}}, "equal terms"), (["de", "dee"], "Did you mean")]
)
def test_a_bad_configuration_is_refused_before_any_run(configs, message):
    f = Recorder()
    with pytest.raises(UsageError, match=message):
        islandopt.compare(configs, {"f": (f, BOX)})
    assert not f.points

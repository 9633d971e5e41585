"""The verdicts of the benchmark that plays the checkout against an earlier commit."""

import importlib

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT


@pytest.fixture
def paired(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("paired")


def test_only_a_change_that_is_both_sure_and_large_has_a_verdict(paired):
    before, noise = np.linspace(-8, 2, 12), np.tile([-1.0, 1.0], 6)
    changes = {"worse": 0.3 + 0.1 * noise, "better": -0.3 + 0.1 * noise, "unsure": 0.3 + noise}
    changes |= {"slight": 0.01 + 0.001 * noise, "same": 0 * noise}
    assert stats.ttest_1samp(changes["unsure"], 0).pvalue > 0.3
    parts = [pd.DataFrame({"suite": name, "before": before, "now": before + changes[name]}) for name in changes]
    found = paired.compared(pd.concat(parts), "suite")
    assert found.verdict.tolist() == ["LOSS", "gain", "", "", ""]
    assert found.change.tolist() == pytest.approx([0.3, -0.3, 0.3, 0.01, 0])


def test_a_run_with_no_feasible_point_is_the_worst(paired):
    runs = pd.DataFrame({"suite": "designs-1", "problem": "p", "before": [-200.0, -100.0], "now": [-198.0, np.inf]})
    gaps = paired.with_gaps(runs)
    assert (10 ** gaps[["before", "now"]]).to_numpy().ravel() == pytest.approx([1e-3, 0.01, 0.5, 10])

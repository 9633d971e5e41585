"""Many workers and few rounds: the opening design, and a lag that grows."""

import numpy as np
import pytest
from support import Recorder, quick, rugged

from islandopt.islands.lag import Lag
from islandopt.search.window import Window


def test_the_lag_is_one_round_at_first_and_six_at_last():
    lag = Lag.growing(16, 6)
    assert [(lag.length(n), lag.step(n)) for n in (0, 160, 240, 320, 10**6)] == [
        (16, 16),
        (16, 16),
        (24, 8),
        (32, 1),
        (96, 1),
    ]
    assert Lag.growing(16, 30).length(32 * 16) == 16 and Lag.growing(1, 6).length(10**6) == 1


@pytest.mark.slow
def test_a_short_run_goes_in_plain_rounds(monkeypatch):
    seen, enter = [], Window.enter
    monkeypatch.setattr(Window, "enter", lambda window, *a: seen.append(window.received) or enter(window, *a))
    quick(rugged, [(-5, 5)] * 6, concurrency=16, max_evals=160)
    assert np.all(np.array(seen) >= np.arange(160) // 16 * 16)  # each point is chosen knowing all earlier rounds


@pytest.mark.slow
def test_the_first_round_fills_the_box():
    quick(f := Recorder(), [(0, 1)] * 10, concurrency=32, max_evals=96)
    for column in np.array(f.points[:32]).T:
        assert np.histogram(column, 4, (0, 1))[0].min() >= 5


def test_ten_rounds_find_a_small_feasible_corner():
    """A beam of ten parts, each of which must be strong enough. One random point in 9,000 is feasible."""
    result = quick(np.sum, [(0, 1)] * 10, constraints=lambda x: 0.36 - x * x, concurrency=16, max_evals=160)
    assert result.success and result.fun == pytest.approx(6, rel=0.01)


@pytest.mark.parametrize("concurrency", [1, 2, 8])
def test_equal_islands_get_equal_shares_of_narrow_batches(concurrency):
    result = quick(algorithm="de", islands=6, population=8, concurrency=concurrency, max_evals=6 * 80)
    assert np.abs(result.islands.nfev - 80).max() <= 8  # one generation

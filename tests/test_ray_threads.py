"""Ray workers with several threads, each of which is fed by itself."""

import os
import time

import pytest
from support import bowl, calls, note, quick, wait_for

import islandopt
from islandopt.algorithms import AskTell
from islandopt.testing import assert_same

pytestmark = [pytest.mark.usefixtures("ray_up"), pytest.mark.slow]


def test_a_worker_that_dies_between_the_results_of_its_threads_repeats_only_the_unfinished(tmp_path):
    def dies_once_others_have_ended(x):
        note(tmp_path)
        try:
            (tmp_path / "first").mkdir()
        except FileExistsError:
            time.sleep(0.03)
            return bowl(x)
        wait_for(lambda: len(islandopt.load(tmp_path / "run").evaluations) == 7)
        time.sleep(0.5)  # in which the driver takes them in
        os._exit(1)

    options = {"algorithm": "de", "islands": 1, "population": 8, "concurrency": 8, "max_evals": 16}
    result = quick(dies_once_others_have_ended, workers=2, threads=4, checkpoint=tmp_path / "run", **options)
    assert sum(calls(tmp_path).values()) == 16 + 1
    assert_same(result, quick(bowl, **options))


def test_a_worker_s_threads_get_new_points_beside_a_slow_one(tmp_path):
    def slow_twice(x):
        """The first call in each worker lasts until many others have been made."""
        note(tmp_path)
        try:
            (tmp_path / f"first-{os.getpid()}").mkdir()
        except FileExistsError:
            time.sleep(0.03)
        else:
            wait_for(lambda: sum(calls(tmp_path).values()) >= 30)
        return bowl(x)

    result = quick(slow_twice, workers=2, threads=3, mode="async", algorithm="cmaes", max_evals=40)
    assert result.nfev == sum(calls(tmp_path).values()) == 40 and not result.nfail


def test_the_results_of_a_worker_s_threads_reach_the_disk_while_the_driver_is_busy(tmp_path):
    def uneven(x):
        note(tmp_path)
        time.sleep(0.3 + 0.4 * (x[0] % 1))
        return bowl(x)

    class Waits(AskTell):
        elastic = True

        def is_steady_state(self, island):
            return True

        def ask(self, island):
            if island.out == 5:  # One value has come. The driver stays here until the others are on disk.
                wait_for(lambda: len(islandopt.load(tmp_path / "run").evaluations) >= sum(calls(tmp_path).values()))
                (tmp_path / "waited").touch()
            return island.sample(island.wanted)

        def tell(self, island, x, f):
            pass

    options = {"workers": 2, "threads": 3, "concurrency": 6, "mode": "async", "islands": 1, "max_evals": 12}
    result = quick(uneven, algorithm=Waits(), checkpoint=tmp_path / "run", **options)
    assert (tmp_path / "waited").exists() and result.nfev == sum(calls(tmp_path).values()) == 12

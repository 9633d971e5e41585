"""Real Ray actors: the user's objects, errors, lost workers, spare workers, and async mode."""

import os
import signal
import threading
import time
import traceback

import numba
import numpy as np
import pytest
import ray
from support import bowl, calls, exhaustive, note, python, quick, rugged, slow_case, wait_for

import islandopt
from islandopt import UsageError, WorkerError
from islandopt.algorithms import AskTell
from islandopt.executors.ray.balance import deal
from islandopt.migration import Ring, WorstReplacement
from islandopt.testing import assert_same

pytestmark = pytest.mark.usefixtures("ray_up")
DE = {"algorithm": "de", "islands": 4, "population": 8, "migration": [Ring(3), WorstReplacement(4)]}


def test_eight_islands_on_two_actors_get_their_data_once(tmp_path):
    class Model:
        def __init__(self):
            self.data = np.ones(3)

        def __setstate__(self, state):
            vars(self).update(state)
            (tmp_path / f"arrived-{os.getpid()}-{time.monotonic()}").touch()

        def loss(self, x):
            note(tmp_path)
            self.data[0] = 1.0  # writable, as in one process
            return bowl(x * self.data)

    result = quick(Model().loss, workers=2, max_evals=3001, **{**DE, "islands": 8})
    assert len(calls(tmp_path)) == len(list(tmp_path.glob("arrived-*"))) == 2 and os.getpid() not in calls(tmp_path)
    assert sum(calls(tmp_path).values()) == result.nfev == 3001
    assert ray.is_initialized()  # the caller's Ray stays
    wait_for(lambda: not ray.util.list_named_actors())


@pytest.mark.slow
def test_the_default_with_a_compiled_closure():
    centre = np.arange(3.0)
    f = numba.njit(lambda x, scale: scale * np.sum((x - centre) ** 2))
    assert_same(quick(f, args=(2.0,), max_evals=10_000), quick(f, args=(2.0,), max_evals=10_000, workers=2))


@pytest.mark.slow
def test_blas_has_one_thread_everywhere_and_gets_its_own_back():
    import threadpoolctl

    def threads():
        return max(pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas")

    before = threads()
    for workers in 1, 2:
        assert islandopt.maximize(lambda x: threads(), [(0, 1)], max_evals=4, workers=workers, **DE).fun == 1
    assert threads() == before


def test_what_cannot_be_pickled_is_named():
    class Rig:
        def __init__(self):
            self.guard = threading.Lock()

    rig = Rig()
    with pytest.raises(UsageError, match=r"`rig`, used by fun,\.guard is a _thread\.lock"):
        quick(lambda x: rig and bowl(x), workers=2)


@pytest.mark.parametrize("islands", [4, slow_case(1)])
def test_an_error_crosses_with_its_type_traceback_and_point(islands):
    class Diverged(Exception):
        def __init__(self, step, size):
            super().__init__(f"step {step}, size {size}")
            self.step = step

    def fragile(x):
        if bowl(x) < 0.1:
            raise Diverged(7, 0.5)
        return bowl(x)

    with pytest.raises(Diverged, match=r"step 7, size 0\.5") as caught:
        quick(fragile, workers=2, max_evals=10**5, **{**DE, "islands": islands})
    error = caught.value
    assert error.step == 7 and bowl(error.x) < 0.1 <= error.result.fun == bowl(error.result.x)
    assert "in fragile" in "".join(traceback.format_exception(error))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 9}, "9 workers .* has 4 CPU and can hold 4"),
        ({"workers": 2, "resources": {"GPU": 1}}, "2 workers with 1 CPU, 1 GPU .* 0 GPU"),
        pytest.param(
            {"workers": 2, "resources": {"licence": 1}, "cluster_wait": 3},
            "after 3 s only 0 of 2 workers",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_more_than_the_cluster_has(options, message):
    with pytest.raises(WorkerError, match=message):
        quick(**options)


@pytest.mark.slow
def test_spare_workers_share_an_islands_evaluations(tmp_path):
    def slow(x):
        note(tmp_path)
        time.sleep(0.01)
        return rugged(x)

    options = {"algorithm": ["de", "cmaes"], "population": 12, "migration": DE["migration"], "max_evals": 500}
    assert_same(quick(slow, workers=4, **options), quick(rugged, **options))
    assert len(calls(tmp_path)) == 4 and sum(calls(tmp_path).values()) == 500


@pytest.mark.slow
def test_unequal_islands_are_balanced(tmp_path):
    assert [islands.tolist() for islands in deal(np.array([1.0, 5, 1, 2, 1]), 2, np.arange(5))] == [[1], [0, 2, 3, 4]]

    class Stay(AskTell):
        def ask(self, island):
            return [[island.index]]

        def tell(self, island, x, f):
            pass

    def uneven(x):  # island 0 costs more than the other four together
        path = tmp_path / str(int(x[0, 0]))
        if not path.exists() or path.read_text() != str(os.getpid()):  # writing each time would blur the costs
            path.write_text(str(os.getpid()))
        time.sleep(0.1 if x[0, 0] == 0 else 0.024)  # so that any other layout is slow enough to be changed
        return x[:, 0]

    def look(state):
        pids = [(tmp_path / str(island)).read_text() for island in range(5)]
        beside_0.append([island for island in range(5) if pids[island] == pids[0]])

    beside_0, options = [], {"algorithm": Stay, "islands": 5, "population": 1, "migration": [], "max_iter": 40}
    result = quick(uneven, [(0, 4)], batched=True, workers=2, callback=look, **options)
    assert (beside_0[0], beside_0[-1]) == ([0, 2, 4], [0])
    assert_same(result, quick(lambda x: x[0], [(0, 4)], **options))


@pytest.mark.slow
@pytest.mark.parametrize(("islands", "kills"), [(4, 3), (1, 1), exhaustive(4, 20)])
def test_killed_actors_change_nothing(tmp_path, islands, kills):
    def watched(x):
        note(tmp_path)
        time.sleep(0 if (tmp_path / "done").exists() else 0.02)
        return rugged(x)

    def kill():
        rng, dead = np.random.default_rng(0), set()
        for _ in range(kills):
            wait_for(lambda: set(calls(tmp_path)) - dead)
            time.sleep(rng.uniform(0, 0.6))
            victim = int(rng.choice(sorted(set(calls(tmp_path)) - dead)))
            os.kill(victim, signal.SIGKILL)
            dead.add(victim)
        (tmp_path / "done").touch()

    options = {**DE, "algorithm": ["de", "cmaes", "woamm", "fss"][:islands], "islands": islands, "max_evals": 12_000}
    killer = threading.Thread(target=kill, daemon=True)
    killer.start()
    result = quick(watched, workers=2, **options)
    killer.join()
    assert_same(result, quick(rugged, **options))
    assert result.recoveries == kills


@pytest.mark.slow
@pytest.mark.parametrize("options", [exhaustive({}), {"algorithm": "de", "islands": 2}], ids=str)
def test_a_design_that_kills_its_worker_is_one_failed_point(options):
    options = {"x0": [4, 4, 4], "on_error": "skip", "max_evals": 80, **options}
    result = quick(lambda x: os.abort() if (x == 4).all() else bowl(x), workers=2, **options)
    assert result.nfail == 1 and "SIGABRT" in result.evaluations.error.dropna().item()
    assert result.fun == quick(lambda x: np.nan if (x == 4).all() else bowl(x), **options).fun


@pytest.mark.parametrize("islands", [exhaustive(2), 1])
@pytest.mark.slow
def test_an_objective_that_keeps_killing_its_worker(islands):
    with pytest.raises(WorkerError, match="died 4 times in a row") as caught:
        quick(
            lambda x: os._exit(1) if bowl(x) < 0.5 else bowl(x),
            workers=2,
            max_evals=10**5,
            **{**DE, "islands": islands},
        )
    assert caught.value.result.fun == bowl(caught.value.result.x) >= 0.5 and caught.value.result.recoveries >= 4


@pytest.mark.slow
def test_a_hung_evaluation_is_ended():
    def moody(x):
        if x[0] == 4:
            sum(range(10**12))  # it holds the GIL, so only a kill can end it
        return os._exit(3) if x[0] == 3 else bowl(x)

    options = {**DE, "x0": [[4, 0, 0], [3, 0, 0]], "max_evals": 200}
    with pytest.raises(TimeoutError, match="eval_timeout=1") as caught:
        quick(moody, eval_timeout=1, **options)
    assert caught.value.x.tolist() == [4, 0, 0]
    result = quick(moody, eval_timeout=1, on_error="skip", workers=2, **options)
    assert_same(result, quick(lambda x: np.nan if x[0] in (3, 4) else bowl(x), **options))
    assert result.nfail == 2


@pytest.mark.slow
def test_max_time_and_checkpoints_do_not_wait_for_the_epoch(tmp_path):
    def slow(x):
        note(tmp_path)
        time.sleep(0.5)
        return bowl(x)

    result = quick(slow, workers=2, max_time=1.2, checkpoint=tmp_path / "run", **DE)
    assert result.stop == "max_time" and sum(calls(tmp_path).values()) == result.nfev < 32
    assert islandopt.load(tmp_path / "run").nfev == result.nfev


@pytest.mark.parametrize("algorithm", ["de", slow_case(None)])
def test_async_keeps_the_budget_exactly(tmp_path, algorithm):
    def counted(x):
        note(tmp_path)
        return bowl(x)

    evals = 4999 if algorithm else 999
    result = quick(counted, mode="async", workers=2, max_evals=evals, **{**DE, "algorithm": algorithm})
    assert result.nfev == sum(calls(tmp_path).values()) == evals
    assert result.fun == bowl(result.x) < 1e-3 and result.migrations["accepted"].sum() > 0


@pytest.mark.slow
def test_async_does_not_wait_for_a_slow_worker(tmp_path):
    def lopsided(x):
        try:
            (tmp_path / "slow").symlink_to(str(os.getpid()))
        except FileExistsError:
            time.sleep(0.05 * (os.readlink(tmp_path / "slow") == str(os.getpid())))
        return bowl(x)

    nfev = quick(lopsided, mode="async", workers=2, max_evals=4000, **{**DE, "islands": 2}).islands["nfev"]
    assert nfev.max() > 3 * nfev.min()


@pytest.mark.slow
def test_async_iterations_and_resume(tmp_path):
    options = {"algorithm": "de", "population": 8, "mode": "async", "max_evals": None, "checkpoint": tmp_path}
    assert quick(max_iter=9, **options).nfev == 4 * 8 * 10
    assert quick(max_iter=19, workers=2, **options).nfev == 4 * 8 * 20


@pytest.mark.slow
def test_a_checkpoint_moves_between_worker_counts(tmp_path):
    options = {"fun": rugged, "max_evals": 10_000, "checkpoint": tmp_path}
    quick(workers=2, callback=lambda state: state.nfev > 2000, **options)
    quick(workers=1, callback=lambda state: state.nfev > 5000, **options)
    assert_same(quick(workers=3, **options), quick(rugged, max_evals=10_000))


@pytest.mark.slow
def test_comparisons_spread_over_ray():
    def runs(workers):
        problems = {"rugged": (rugged, [(-5, 5)] * 3)}
        return islandopt.compare(["de", "pgoa"], problems, seeds=3, max_evals=500, workers=workers).runs.drop(
            columns="time"
        )

    assert runs(1).equals(runs(2))


@pytest.mark.slow
def test_a_ray_of_our_own_is_quiet_private_and_gone_afterwards(tmp_path):
    code = """
        import os, psutil, islandopt

        def objective(x):
            assert "http_proxy" not in os.environ and os.environ["https_proxy"] == "http://127.0.0.1:8"
            return float(x @ x)

        def look(state):
            family = [psutil.Process(), *psutil.Process().children(recursive=True)]
            seen.extend(family[1:])
            hosts.update(c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN")
            dashboards = [p for p in family if any(word.endswith("dashboard.py") for word in p.cmdline())]
            assert {p.environ()["http_proxy"] for p in dashboards} == {"http://127.0.0.1:9"}
            return True

        seen, hosts, before = [], set(), dict(os.environ)
        assert islandopt.minimize(objective, [(-1, 1)] * 2, algorithm="de", workers=2, callback=look).nfev == 128
        assert hosts and all(host.endswith("127.0.0.1") for host in hosts), hosts
        assert dict(os.environ) == before
        assert not [p for p in seen if p.is_running() and p.status() != "zombie"]
    """
    unset = dict.fromkeys(["http_proxy", "RAY_USAGE_STATS_ENABLED", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"])
    cache = os.environ.get("XDG_CACHE_HOME", os.path.expanduser("~/.cache"))
    done = python(code, HOME=str(tmp_path), XDG_CACHE_HOME=cache, https_proxy="http://127.0.0.1:8", **unset)
    assert (done.stdout, done.stderr) == ("", "")


@pytest.mark.slow
@pytest.mark.exhaustive
def test_rays_notice_of_a_lost_worker_stays_off_standard_output(tmp_path):
    code = """
        import os, pathlib, time, islandopt

        def objective(x, marker):
            if not marker.exists():
                marker.touch()
                os._exit(1)
            time.sleep(0.01)
            return float(x @ x)

        options = {"algorithm": "de", "workers": 2, "max_evals": 400, "args": (pathlib.Path("died").absolute(),)}
        assert islandopt.minimize(objective, [(-1, 1)] * 2, **options).recoveries
    """
    assert python(code, cwd=tmp_path).stdout == ""


@pytest.mark.slow
def test_an_address_that_is_not_the_connected_one_is_named(ray_up, caplog):
    for address, warned in (ray.get_runtime_context().gcs_address, False), ("127.0.0.1:1", True):
        islandopt.minimize(lambda x: float(x @ x), [(0, 1)], max_evals=5, address=address, workers=1)
        assert ("already connected to another Ray" in caplog.text) == warned

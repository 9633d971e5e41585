"""The default's allocator: what an algorithm's offer brings about, and credit from a front."""

import numpy as np
import pytest
from support import quick

import islandopt
from islandopt.algorithms import ALGORITHMS, GDE3, AskTell
from islandopt.algorithms.models import bayes
from islandopt.algorithms.offers import Cost, Demands, Offer
from islandopt.islands.plan import Stage
from islandopt.kernels.records import Scores
from islandopt.search.allocator import Portfolio, admit
from islandopt.storage.schema import Role
from islandopt.testing import assert_same


class Newcomer(AskTell):
    name = "newcomer"
    refines = True

    def offers(self, d):
        if d.dim == 3:
            yield Offer(Cost.MODEL, floor=1, rank=9, warm_up=20, population=2)

    def ask(self, island):
        return island.sample(island.population)

    def tell(self, island, x, f):
        pass


def test_an_offer_is_all_that_an_algorithm_needs_to_join_the_default(monkeypatch):
    monkeypatch.setitem(ALGORITHMS, Newcomer.name, Newcomer)
    result = quick(bounds=[(-5, 5)] * 3, max_evals=80)
    assert list(result.islands.algorithm) == ["trust", "bayes", "newcomer"]
    assert 20 <= np.flatnonzero(result.evaluations.island == 2)[0] < 30
    assert 2 in set(result.migrations.target)
    for other in Demands(4, 80), Demands(3, 80, objectives=2):
        assert "newcomer" not in {role.algorithm for role in admit(other)}


def test_credit_from_a_front_by_hand():
    portfolio = Portfolio([Role("gde3", 8, 1, 1, 10)] * 3, Stage(0, 10**9, 3, np.arange(3), frozenset()), unit=24)

    def review(nfev, *fronts):
        held = [Scores(np.column_stack([np.zeros(len(front)), front])) for front in fronts]
        portfolio.review(np.full(3, nfev), held, False)
        return portfolio.activity.tolist()

    assert review(10, [(0, 1000)], [(1, 0)], [(2, 2000)]) == [1, 1, 1]  # All have become feasible.
    # The spans are 1 and 1000. The first fills the gap by half a span; the third is better, but still dominated.
    assert review(20, [(0, 1000), (0.5, 500)], [(1, 0)], [(1.5, 10)]) == [1, 0.5, 0.5]
    # Gains of 0.01 and 0.1 spans, of which the smaller is under 30% of the larger. A migrant's copy earns nothing.
    assert review(30, [(0, 990), (0.5, 500)], [(0.9, 0)], [(0.5, 500)]) == [0.5, 1, 0.25]


def zdt1(x):
    g = 1 + 9 * x[1:].mean()
    return x[0], g - np.sqrt(x[0] * g)


def front(**options):
    return islandopt.pareto(zdt1, [(0, 1)] * 6, n_objectives=2, seed=1, **options)


@pytest.mark.slow
@pytest.mark.parametrize("concurrency", [None, 1])
def test_a_front_that_is_weighed_by_credit_has_one_answer(tmp_path, monkeypatch, concurrency):
    monkeypatch.setattr(GDE3, "offers", lambda self, d: [Offer(Cost.NUMPY, floor=36, bonus=360, population=36)])
    options = {"max_evals": 5200, "concurrency": concurrency}
    whole = front(**options)
    assert whole.islands.nfev[0] > 2700  # In step, each would have 2600, give or take a generation of 36.
    assert list(front(max_iter=3, population=10, concurrency=concurrency).islands.nfev) == [40, 40]
    assert front(checkpoint=tmp_path, callback=lambda state: state.nfev > 2000, **options).nfev < 3000
    assert_same(whole, front(checkpoint=tmp_path, threads=2, **options))


@pytest.mark.slow
def test_the_populations_of_a_front_start_from_what_the_model_found(monkeypatch):
    monkeypatch.setattr(bayes, "_FRONT_EVALS", 60)
    result = front(max_evals=200)
    assert list(result.islands.algorithm) == ["bayes", "gde3", "nsga3"]
    first = [result.evaluations.x0[result.evaluations.island == island] for island in range(3)]
    for later in first[1:]:  # Crossover copies coordinates, which no random start would have.
        assert set(later[(later > 0.01) & (later < 0.99)]) & set(first[0])

"""One iteration of each algorithm against its paper's equations, worked in NumPy.

The workings share only the random draws with the product, and get those from a generator written here.
"""

import math

import numpy as np
import pytest
from support import rugged

from islandopt.algorithms import DE, FSS, GOA, JSO, PSO, SFO, WOA, WOAmM
from islandopt.api.arguments import Arguments
from islandopt.api.configure import configure
from islandopt.api.goal import Goal
from islandopt.backends import Backend
from islandopt.islands.host import Host
from islandopt.islands.messages import Order
from islandopt.islands.snapshots import SavedIslands
from islandopt.kernels.records import Limits

N, DIM, LOW, HIGH, LAST = 8, 4, -5.0, 7.0, 20
pytestmark = pytest.mark.parametrize(("seed", "iteration"), [(1, 1), (2, 3), (3, 7), (4, 12), (5, 18), (6, 2)])


def splitmix(key, counter):
    z = (key + (counter + 1) * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


class Step:
    """An island before and after one iteration, and the points evaluated in it."""

    def __init__(self, algorithm, seed, iteration, fun=rugged, objectives=1, **changes):
        self.points, self.iteration, self.progress = [], iteration, iteration / LAST
        given = {"bounds": [(LOW, HIGH)] * DIM, "algorithm": algorithm, "islands": 1, "population": N, "seed": seed}
        given |= {"fun": lambda x: self.points.append(x) or fun(x), **changes}
        plan = configure(Arguments.of(given), Goal(objectives=objectives)).plan
        host, snapshots = Host(plan, Backend(plan.problem, 1), [0], SavedIslands()), []
        for serial in (0, 1):
            self.points.clear()
            limits = Limits.of(1, until=iteration + serial, quota=10**9, horizon=10**9, last_iteration=LAST)
            host.work(Order(serial, serial, np.array([0]), limits, None, 1), 60)
            assert host.report().done
            snapshots.append(host.save().snapshots[0])
        self.before, self.after = (snapshot.arrays for snapshot in snapshots)
        self.counters = snapshots[0].counters
        self.x, self.f = self.before["x"], self.before["score"][:, 1]
        self.first_phase = int(self.counters.phase)

    def key(self, phase, row):
        """`phase` counts from the iteration's first, and an evaluation takes two numbers."""
        key = int(self.counters.key) % 2**64
        for counter in (self.iteration, self.first_phase + phase, row):
            key = splitmix(key, counter)
        return key

    def bits(self, phase, row, draw):
        key = self.key(phase, row)
        z = (key + draw * 0x9E3779B9) % 2**32
        z = (z ^ z >> 16) * 0x21F0AAAD % 2**32 ^ key >> 32
        z = (z ^ z >> 15) * 0x735A2D97 % 2**32
        return z ^ z >> 15

    def draws(self, phase, row):
        return np.array([((self.bits(phase, row, n) ^ 2**31) + 0.5) / 2**32 for n in range(40)])

    def expect(self, points):
        np.testing.assert_allclose(self.points, points, rtol=1e-11, atol=1e-11)


def values(points):
    return np.array([rugged(x) for x in points])


def pick(u, *taken):
    return [i for i in range(N) if i not in taken][int(u * (N - len(taken)))]


def greedy(x, trials):
    return np.where((values(trials) < values(x))[:, None], trials, x)


def test_de(seed, iteration):
    s, trials = Step(DE(0.7, 0.6), seed, iteration), []
    for i, x in enumerate(s.x):
        u = [half / 2**32 for n in (0, 1) for half in divmod(splitmix(s.key(0, i), n), 2**32)]
        a = pick(u[0], i)
        b = pick(u[1], i, a)
        mutant = s.x[a] + 0.7 * (s.x[b] - s.x[pick(u[2], i, a, b)])
        mutant = np.where(mutant < LOW, (x + LOW) / 2, np.where(mutant > HIGH, (x + HIGH) / 2, mutant))
        trials.append(np.where((s.draws(0, i)[8 : 8 + DIM] < 0.6) | (np.arange(DIM) == int(u[3] * DIM)), mutant, x))
    s.expect(trials)
    np.testing.assert_allclose(s.after["x"], greedy(s.x, np.array(trials)))


def test_goa(seed, iteration):
    s, trials = Step(GOA(invariant=False), seed, iteration), []
    t, best, sigma = 1 - s.progress, s.x[s.f.argmin()], 0.6965745025576967  # Mantegna's, for β = 1.5
    for i, x in enumerate(s.x):
        u = s.draws(2, i)
        capacity = 1 / (2.5 * 1.5**2 / (0.2 + 1.8 * u[0]) * (1 + s.progress))
        if s.draws(0, 2**40)[0] > 0.5:
            angles = 2 * math.pi * u[[1, 4]]
            v = np.where(angles < math.pi, -angles / math.pi + 1, angles / math.pi - 1)
            (a, b), towards = (np.cos(angles), s.x[int(u[3] * N)]) if u[0] >= 0.5 else (v, s.x.mean(axis=0))
            trials.append(x + 2 * t * a * (2 * u[8 : 8 + DIM] - 1) + 2 * t * (2 * u[2] - 1) * b * (x - towards))
        elif capacity >= 0.2:
            trials.append(t * capacity * abs(x - best) * (x - best) + x)
        else:
            words = np.array([s.bits(2, i, 8 + j) for j in range(2 * DIM)]).reshape(2, DIM)
            parts = np.vstack([words % 65536, words // 65536]) + 0.5
            mu, v = parts[0] / 65536, (parts[1:].max(axis=0) / 65536) ** 3  # that cube is uniform
            trials.append(best - (x - best) * 0.01 * mu * sigma / v ** (1 / 1.5) * t)
    trials = np.clip(trials, LOW, HIGH)
    s.expect(trials)
    np.testing.assert_allclose(s.after["x"], greedy(s.x, trials))


def hunt(s, phase, whales, best):
    moved = []
    for i, x in enumerate(whales):
        u, a1, a2 = s.draws(phase, i), 2 - 2 * s.progress, -1 - s.progress
        a, c, turn = 2 * a1 * u[1] - a1, 2 * u[2], (a2 - 1) * u[4] + 1
        guide = whales[int(u[3] * N)] if abs(a) >= 1 else best
        spiral = abs(best - x) * math.exp(turn) * math.cos(2 * math.pi * turn) + best
        moved.append(guide - a * abs(c * guide - x) if u[0] < 0.5 else spiral)
    return np.clip(moved, LOW, HIGH)


@pytest.mark.slow
def test_woa(seed, iteration):
    s = Step(WOA(invariant=False), seed, iteration)
    moved = hunt(s, 1, s.x, s.before["best_x"])
    s.expect(moved)
    np.testing.assert_allclose(s.after["x"], moved, atol=1e-11)


def test_woamm(seed, iteration):
    s, trials = Step(WOAmM(invariant=False), seed, iteration), []
    whales = s.x.copy()
    for i in range(N):
        u = s.draws(1, i)
        m = pick(u[0], i)
        n = pick(u[1], i, m)
        m, n = (m, n) if s.f[m] < s.f[n] else (n, m)
        for side, whale in enumerate((i, n)):
            pull = s.x[m] - (s.x[i] + s.x[n]) / 2 * round(1 + u[2 + side])
            trials.append(np.clip(s.x[whale] + u[8 + side * DIM :][:DIM] * pull, LOW, HIGH))
            if rugged(trials[-1]) < rugged(whales[whale]):
                whales[whale] = trials[-1]
    s.expect([*trials, *hunt(s, 7, whales, min([s.before["best_x"], *whales], key=rugged))])


@pytest.mark.parametrize("barycentre", ["fss", "mtfss"])
def test_fss(seed, iteration, barycentre):
    s = Step(FSS(barycentre=barycentre), seed, iteration)
    step = (0.1 - (0.1 - 1e-5) * s.progress) * (HIGH - LOW)
    trials = np.clip([x + (2 * s.draws(1, i)[:DIM] - 1) * step for i, x in enumerate(s.x)], LOW, HIGH)
    fish = greedy(s.x, trials)
    gain = s.f - values(fish)
    weight = s.before["weight"] + (gain / gain.max() if gain.any() else 0)
    drifted = np.clip(fish + (gain @ (fish - s.x) / gain.sum() if gain.any() else 0), LOW, HIGH)
    away = drifted - weight @ (drifted if barycentre == "fss" else fish) / weight.sum()
    length = np.array([[s.draws(7, i)[0]] for i in range(N)]) * 2 * step * (-1 if gain.any() else 1)
    s.expect([*trials, *np.clip(drifted + length * away / np.linalg.norm(away, axis=1)[:, None], LOW, HIGH)])
    np.testing.assert_allclose(s.after["weight"], weight)
    assert 2500 <= weight.min() <= weight.max() <= 2500 + iteration + 1


@pytest.mark.slow
def test_sfo(seed, iteration):
    s = Step(SFO(invariant=False, sardines=3), seed, iteration)
    left, elite, power = int(s.before["left"][0]), s.before["leader"], 4 * (1 - s.progress)
    sardines = s.before["sardine"][:left]
    injured, density = min([s.before["injured"], *sardines], key=rugged), 1 - N / (N + left)
    draws = [s.draws(4, i) for i in range(N)]
    fish = [
        elite - (2 * u[0] * density - density) * (u[1] * (elite + injured) / 2 - x)
        for u, x in zip(draws, s.x, strict=True)
    ]
    fish = np.clip(fish, LOW, HIGH)
    elite = min([elite, *fish], key=rugged)
    if power >= 0.5:
        fled = np.clip([s.draws(9, i)[0] * (elite - x + power) for i, x in enumerate(sardines)], LOW, HIGH)
        s.expect([*fish, *fled])
        assert s.after["left"][0] == left - (values(fled).min() < rugged(elite))
    else:  # Eq. 8 and 9: so many sardines move, each in so many coordinates
        changed = [(sardines != x).sum(axis=1).min() for x in s.points[N:]]
        assert changed == [int(DIM * power)] * int(left * power)


def test_pso(seed, iteration):
    s, moved = Step(PSO(neighbours=1), seed, iteration), []
    for i, (x, v) in enumerate(zip(s.before["position"], s.before["velocity"], strict=True)):
        u, guide = s.draws(1, i), min((s.x[(i + k) % N] for k in (-1, 0, 1)), key=rugged)
        moved.append(x + 0.7298 * (v + 2.05 * u[:DIM] * (s.x[i] - x) + 2.05 * u[DIM : 2 * DIM] * (guide - x)))
    np.testing.assert_allclose(s.points, np.clip(moved, LOW, HIGH), atol=2e-3)  # 0.7298 * 2.05 is rounded


def test_jso(seed, iteration):
    s = Step(JSO(), seed, iteration)
    t, size, memory = s.progress, int(s.counters.size), s.before["memory"]
    n = min(size, int(N + (4 - N) * t + 0.5))
    ranked = s.x[np.argsort(s.f[:size])[:n]]
    x = s.x[:n].copy()  # a keeper beyond the new end takes the row of the best one dropped before it
    dropped = [i for i in np.argsort(s.f[:size])[n:] if i < n]
    x[dropped] = [s.x[i] for i in np.argsort(s.f[:size])[:n] if i >= n] or np.empty((0, DIM))
    pool = [*x, *s.before["archive"][: min(int(s.before["archived"][0]), n)]]
    trials, rates = [], []
    for i in range(n):
        u = s.draws(1, i)
        mean_f, mean_cr = memory[int(5 * u[0])]
        cr = mean_cr + 0.1 * math.sqrt(-2 * math.log(u[1])) * math.cos(2 * math.pi * u[2])
        cr = np.clip(cr, 0.7 if t < 0.25 else 0.6 if t < 0.5 else 0, 1)
        f = next(f for f in mean_f + 0.1 * np.tan(math.pi * (u[8 + DIM :] - 0.5)) if f > 0)
        f = min(f, 0.7 if t < 0.6 else 1)
        elite = ranked[int(u[3] * max(2, round((0.25 - 0.125 * t) * n)))]
        a = [k for k in range(n) if k != i][int(u[4] * (n - 1))]
        b = [k for k in range(len(pool)) if k not in (i, a)][int(u[5] * (len(pool) - 2))]
        mutant = x[i] + f * (0.7 if t < 0.2 else 0.8 if t < 0.4 else 1.2) * (elite - x[i]) + f * (x[a] - pool[b])
        mutant = np.where(mutant < LOW, (x[i] + LOW) / 2, np.where(mutant > HIGH, (x[i] + HIGH) / 2, mutant))
        trials.append(np.where((u[8 : 8 + DIM] < cr) | (np.arange(DIM) == int(u[6] * DIM)), mutant, x[i]))
        rates.append((f, cr))
    s.expect(trials)
    np.testing.assert_allclose(s.after["x"][:n], greedy(x, np.array(trials)))
    gains, expected = np.maximum(values(x) - values(trials), 0), memory.copy()
    if gains.any():  # half way to the weighted Lehmer means
        slot = int(s.before["slot"][0])
        expected[slot] = (memory[slot] + gains @ np.square(rates) / (gains @ rates)) / 2
    np.testing.assert_allclose(s.after["memory"], expected)
    assert s.after["archived"][0] == min(len(pool) - n + np.count_nonzero(gains), n)

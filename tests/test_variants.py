"""One iteration of each variant of DE and of FSS, worked in NumPy from SciPy's formulas and the authors' rules."""

import numpy as np
import pytest
from test_equations import DIM, HIGH, LOW, N, Step, pick, splitmix, values

from islandopt.algorithms import BFSS, DE, FSSSAR, MOFSS, WFSS
from islandopt.algorithms.evolution.de import VARIANTS

# Slow, as each set of rules has to be compiled.
pytestmark = [pytest.mark.slow, pytest.mark.parametrize(("seed", "iteration"), [(1, 1), (2, 3), (3, 7), (4, 12)])]
WIDTH = HIGH - LOW


def draws(step, phase):
    return np.array([step.draws(phase, i) for i in range(N)])


def boxed(x):
    return np.clip(x, LOW, HIGH)


def volition(x, centre, length):
    gap = np.linalg.norm((x - centre) / WIDTH, axis=1, keepdims=True)
    return boxed(x + length[:, None] * (x - centre) / np.where(gap > 0, gap, np.inf))


def swim(step, length):
    """The individual move: its trials, shifts, gains over the largest, and the weights after feeding."""
    trials = boxed(step.x + (2 * draws(step, 1)[:, :DIM] - 1) * length * WIDTH)
    gains = np.maximum(step.f - values(trials), 0)
    gains /= gains.max() or 1
    return trials, trials - step.x, gains, step.before["weight"] + gains


@pytest.mark.parametrize("variant", VARIANTS)
def test_de(variant, seed, iteration):
    step, points = Step(DE(0.6, 0.7, variant), seed, iteration), []
    x, best = step.x, step.x[step.f.argmin()]
    for i, u in enumerate(draws(step, int(not variant.startswith("rand1")))):
        if variant.startswith("rand1"):  # two from each hash, and F before the block's length
            u[:6] = [half / 2**32 for n in range(3) for half in divmod(splitmix(step.key(0, i), n), 2**32)]
        a = pick(u[0], i)
        b = pick(u[1], i, a)
        c = pick(u[2], i, a, b)
        phase, taken = int(not variant.startswith("rand1")), {i, b, c} | ({a} if variant.startswith("rand2") else set())
        rows = (int(((step.bits(phase, i, 8 + DIM + n) ^ 2**31) + 0.5) / 2**32 * N) for n in range(2000))
        d, e = next(pair for pair in zip(rows, rows, strict=True) if len({*pair} - taken) == 2)
        mutant = {
            "rand1": x[a] + 0.6 * (x[b] - x[c]),
            "best1": best + 0.6 * (x[b] - x[c]),
            "currenttobest1": x[i] + 0.6 * (best - x[i] + x[b] - x[c]),
            "randtobest1": x[a] + 0.6 * (best - x[a]) + 0.6 * (x[b] - x[c]),
            "rand2": x[a] + 0.6 * (x[b] + x[d] - x[c] - x[e]),
            "best2": best + 0.6 * (x[b] + x[d] - x[c] - x[e]),
        }[variant[:-3]]
        mutant = np.where(mutant == boxed(mutant), mutant, (boxed(mutant) + x[i]) / 2)
        after_first = (np.arange(DIM) - int(u[3] * DIM)) % DIM
        crossed = u[5] <= 0.7**after_first if variant.endswith("exp") else (u[8 : 8 + DIM] < 0.7) | (after_first == 0)
        points.append(np.where(crossed, mutant, x[i]))
    step.expect(points)


def test_fss_sar(seed, iteration):
    step = Step(FSSSAR(rules="authors"), seed, iteration)
    length = 0.1 + (1e-5 - 0.1) * step.progress
    trials, shifts, gains, weights = swim(step, length)
    moved = (gains > 0) | (draws(step, 4)[:, 0] < 0.8 * np.exp(-0.007 * iteration))
    x = boxed(np.where(moved[:, None], trials, step.x) + gains @ shifts / (gains.sum() or 1))
    lengths = (-2 if gains.any() else 2) * length * draws(step, 7)[:, 0]
    step.expect([*trials, *volition(x, weights @ x / weights.sum(), lengths)])


def test_wfss(seed, iteration):
    step = Step(WFSS(rules="authors"), seed, iteration)
    length = 0.05 + (1e-7 - 0.05) * step.progress
    trials, shifts, gains, w = swim(step, length)
    x, leaders = np.where(gains[:, None] > 0, trials, step.x), step.before["leader"].astype(int)
    for i, u in enumerate(draws(step, 6)[:, 0]):
        met, followers = pick(u, i), w[(leaders == i) & (np.arange(N) != i)].sum()
        leaders[i] = i if w[i] > w[leaders[i]] else leaders[i]
        if (leaders[i] == i and w[met] > w[i]) or (leaders[i] != i and followers > w[met]):
            leaders[i] = met
    pulls, both = gains[:, None] * shifts, (gains + gains[leaders])[:, None]
    drifted = boxed(x + step.progress * (pulls + pulls[leaders]) / np.where(both > 0, both, 1))
    centres = (w[:, None] * x + w[leaders, None] * x[leaders]) / (w + w[leaders])[:, None]
    lengths = (-2 if gains.any() else 2) * length * draws(step, 8)[:, 0] * (leaders != np.arange(N))
    np.testing.assert_array_equal(step.after["leader"], leaders)
    step.expect([*trials, *volition(drifted, centres, lengths)])


def test_bfss(seed, iteration):
    def flipped(x, target, chances):
        for row, u in zip(x, chances, strict=True):
            for j in (differing := np.flatnonzero(row != target))[int(u * len(differing)) :][:1]:
                row[j] = 1 - row[j]

    costs = np.sqrt(np.arange(2.0, 22)) * np.resize([1, -1, 1], 20)
    step = Step(BFSS(0.1, 1e-3, rules="authors"), seed, iteration, costs.dot, bounds=[(0, 1)] * 20, integrality=True)
    trials = np.abs(step.x - (draws(step, 1)[:, :20] < 0.1 - 0.099 * step.progress))
    gains = np.maximum(step.f - np.array([costs.dot(row) for row in trials]), 0)
    x, u = np.where(gains[:, None] > 0, trials, step.x), draws(step, 6)
    if gains.any():
        flipped(x, gains @ x > 0.4 * (gains @ x).max(), u[:, 0])
    centre = (step.before["weight"] + gains / (gains.max() or 1)) @ x
    flipped(x, (centre > 0.4 * centre.max()) == gains.any(), u[:, 1])
    step.expect([*trials, *x])


def test_mofss(seed, iteration):
    def two(x):
        return np.array([x @ x, (x - 2) @ (x - 2)])

    def room(f, others):
        below, above = (
            np.where(others < f, others, -np.inf).max(axis=0),
            np.where(others > f, others, np.inf).min(axis=0),
        )
        spans = np.ptp(np.vstack([others, f]), axis=0)
        return ((above - below)[spans > 0] / spans[spans > 0]).sum()

    step = Step(MOFSS(rules="authors"), seed, iteration, two, objectives=2)
    length, size, u = 0.2 + (1e-3 - 0.2) * step.progress, int(step.counters.size), draws(step, 0)
    x, f, archive, front = step.x[:N], step.before["score"][:N, 1:], step.x[N:size], step.before["score"][N:size, 1:]
    rooms = np.array([room(row, front) for row in front])
    wheel = np.cumsum(np.minimum(rooms, 2 * rooms[rooms < np.inf].max(initial=0)) + 1e-12)
    trials = volition(x, archive[np.searchsorted(wheel, u[:, 1] * wheel[-1])], -length * u[:, 0])
    tried = np.array(list(map(two, trials)))
    outcome = 1 * (tried <= f).all(axis=1) - 1 * (f <= tried).all(axis=1)
    moved = (outcome != 0) | [room(new, front) >= room(old, front) for new, old in zip(tried, f, strict=True)]
    weights = step.before["weight"] + outcome
    x = boxed(np.where(moved[:, None], trials, x) + outcome @ (trials - x) / N)
    lengths = -outcome.mean() * 2 * length * (outcome == 0).mean() * draws(step, 7)[:, 0]
    step.expect([*trials, *volition(x, weights @ x / weights.sum(), lengths)])

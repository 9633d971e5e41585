"""Structures to size: the least weight under limits on stress and deflection, with 8 to 30 variables.

Each gives its limits as a study would, as the worst stress and the worst deflection, or else one for each member.
`python structures.py` prints each least weight, as SLSQP finds it from many starts, beside the published one.
"""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

_STARTS = 8  # of SLSQP; the ten-bar truss has a second minimum, 0.3% heavier


class Structure(NamedTuple):
    bounds: list[tuple[float, float]]
    analyse: Callable  # of a design: its weight, and for each kind of limit, how much of it each member uses
    published: float | None = None

    def worst(self, x):
        weight, used = self.analyse(np.asarray(x, float))
        return weight, {name: shares.max() - 1 for name, shares in used.items()}

    def each(self, x):
        weight, used = self.analyse(np.asarray(x, float))
        return weight, np.concatenate([shares.ravel() for shares in used.values()]) - 1


def truss(nodes, groups, fixed, loads, areas, stress, sag, modulus=1e4, density=0.1, buckling=0.0, published=None):
    """`groups` has the bars of each variable, and `loads` a dict of forces by node for each load case.

    `stress` is the limit in tension, and that in compression for all groups or for each. With `buckling`, a bar also
    fails at Euler's stress, which is that times its modulus and its area over its squared length.
    """
    nodes, bars = np.array(nodes, float), [bar for group in groups for bar in group]
    group_of = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    spans = np.array([nodes[j] - nodes[i] for i, j in bars])
    length, free = np.linalg.norm(spans, axis=1), np.setdiff1d(np.arange(nodes.size), fixed)
    stretch, forces = np.zeros((len(bars), *nodes.shape)), np.zeros((len(loads), *nodes.shape))
    for k, (i, j) in enumerate(bars):
        stretch[k, i], stretch[k, j] = -spans[k] / length[k], spans[k] / length[k]
    for case, load in enumerate(loads):
        forces[case, list(load)] = list(load.values())
    stretch, forces = stretch.reshape(len(bars), -1)[:, free], forces.reshape(len(loads), -1)[:, free]
    tension, compression = stress[0], np.broadcast_to(stress[1], len(groups))[group_of]

    def analyse(x):
        area = x[group_of]
        moves = np.linalg.solve(stretch.T @ ((modulus * area / length)[:, None] * stretch), forces.T)
        stresses = modulus * (stretch @ moves).T / length
        used = {"stress": np.maximum(stresses / tension, -stresses / compression), "sag": np.abs(moves) / sag}
        if buckling:
            used["buckling"] = -stresses * length**2 / (buckling * modulus * area)
        return density * area @ length, used

    return Structure([areas] * len(groups), analyse, published)


def cantilever(bays, load, sag, areas=(0.1, 40), **more):
    """Square bays with both diagonals, and a load at each lower node. With two bays it is the ten-bar truss."""
    nodes = [(360 * i, 360 * upper) for i in range(bays + 1) for upper in (0, 1)]
    bars = [bar for n in range(0, 2 * bays, 2) for bar in [(n, n + 2), (n + 1, n + 3), (n + 2, n + 3)]]
    bars += [bar for n in range(0, 2 * bays, 2) for bar in [(n, n + 3), (n + 1, n + 2)]]
    forces = {2 * i: (0, -load) for i in range(1, bays + 1)}
    return truss(nodes, [[bar] for bar in bars], range(4), [forces], areas, (25, 25), sag, **more)


def pylon():
    """The 25-bar tower of Schmit and Farshi (1974), under its two load cases."""
    corners = [(-1, 1), (1, 1), (1, -1), (-1, -1)]
    nodes = [(-37.5, 0, 200), (37.5, 0, 200)]
    nodes += [(half * x, half * y, z) for half, z in [(37.5, 100), (100, 0)] for x, y in corners]
    groups = "01|03 12 04 15|14 13 02 05|25 34|23 45|29 56 38 47|27 36 58 49|26 37 48 59"
    groups = [[(int(i), int(j)) for i, j in group.split()] for group in groups.split("|")]
    loads = [{0: (0, 20, -5), 1: (0, -20, -5)}, {0: (1, 10, -5), 1: (0, 10, -5), 2: (0.5, 0, 0), 5: (0.5, 0, 0)}]
    compression = [35.092, 11.59, 17.305, 35.092, 35.092, 6.759, 6.959, 11.082]
    return truss(nodes, groups, range(18, 30), loads, (0.01, 3.4), (40, compression), 0.35, published=545.16)


def tower(storeys, sag, **more):
    """Four groups a storey: its posts, its braces, its ring and its floor. Four storeys make the 72-bar truss."""
    nodes = [(x, y, 60 * z) for z in range(storeys + 1) for x, y in [(0, 0), (120, 0), (120, 120), (0, 120)]]
    groups = []
    for below, above in itertools.pairwise(np.arange(len(nodes)).reshape(-1, 4)):
        braces = [*zip(below, np.roll(above, 1), strict=True), *zip(below, np.roll(above, -1), strict=True)]
        groups += [list(zip(below, above, strict=True)), braces, list(zip(above, np.roll(above, 1), strict=True))]
        groups.append([(above[0], above[2]), (above[1], above[3])])
    loads = [{above[0]: (5, 5, -5)}, dict.fromkeys(above, (0, 0, -5))]
    return truss(nodes, groups, range(12), loads, (0.1, 4), (25, 25), sag, **more)


def bridge(panels, depth, sag, buckling=0.0):
    """A symmetric Pratt truss in steel, in millimetres and newtons, under a full load and a load on one half."""
    nodes = [(3000 * i, 0) for i in range(panels + 1)] + [(3000 * i, depth) for i in range(1, panels)]
    half = [(i, i + 1) for i in range(panels // 2)] + [(panels + i, panels + i + 1) for i in range(1, panels // 2)]
    half += [(i, panels + i) for i in range(1, panels // 2 + 1)]
    half += [(0, panels + 1)] + [(panels + i, i + 1) for i in range(1, panels // 2)]

    def mirrored(node):
        return panels - node if node <= panels else 3 * panels - node

    groups = [sorted({tuple(sorted(bar)), tuple(sorted(map(mirrored, bar)))}) for bar in half]
    loads = [dict.fromkeys(range(1, last), (0, -1.2e5)) for last in (panels, panels // 2 + 1)]
    steel = {"modulus": 2.1e5, "density": 7.85e-6, "buckling": buckling}
    return truss(nodes, groups, [0, 1, 2 * panels + 1], loads, (100, 12_000), (235, 160), sag, **steel)


def stepped_beam(steps, **more):
    """Vanderplaats's cantilever, in centimetres and newtons: the width and the height of each step."""
    length, load, modulus = 500 / steps, 5e4, 2e7
    arm = 500 - length * np.arange(steps)

    def analyse(x):
        width, height = x[:steps], x[steps:]
        tip = (load * (arm**3 - (arm - length) ** 3) / (modulus * width * height**3 / 4)).sum()
        stress = 6 * load * arm / (width * height**2)
        used = {"stress": stress / 14_000, "sag": np.array([tip / 2.7]), "slender": height / width / 20}
        return length * width @ height, used

    return Structure([(1, 5)] * steps + [(30, 65)] * steps, analyse, **more)


def continuous_beam(spans, parts):
    """A steel beam over several supports, with a depth for each part of a span, under three patterns of load."""
    n, length, width, modulus = spans * parts, 6000 / parts, 100, 2.1e5
    shape = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) / length**3
    shape = shape * np.outer(*[[1, length, 1, length]] * 2)
    ends = 2 * np.arange(n)[:, None] + np.arange(4)
    free = np.setdiff1d(np.arange(2 * n + 2), 2 * parts * np.arange(spans + 1))
    span_of, forces = np.minimum(np.arange(n + 1) // parts, spans - 1), np.zeros((2 * n + 2, 3))
    forces[::2] = -length * np.column_stack([40 + 0 * span_of, 15 + 25 * (span_of % 2), 40 - 25 * (span_of % 2)])

    def analyse(depth):
        members = modulus * width * depth[:, None, None] ** 3 / 12 * shape
        stiffness, moves = np.zeros((2 * n + 2, 2 * n + 2)), np.zeros_like(forces)
        np.add.at(stiffness, (ends[:, :, None], ends[:, None]), members)
        moves[free] = np.linalg.solve(stiffness[np.ix_(free, free)], forces[free])
        moments = (members @ moves[ends])[:, 1::2]
        stress = 6 * np.abs(moments) / (width * depth[:, None, None] ** 2)
        return 7.85e-6 * width * length * depth.sum(), {"stress": stress / 200, "sag": np.abs(moves[::2]) / 15}

    return Structure([(60, 500)] * n, analyse)


# The search was tuned on the first group alone.
TUNED = {
    "ten-bar": cantilever(2, 100, 2, published=5060.85),
    "pylon-8": pylon(),
    "beam-10": stepped_beam(5),
    "bridge-11": bridge(6, 3000, 25),
    "tower-16": tower(4, 0.25, published=379.62),
    "cantilever-20": cantilever(4, 20, 5),
    "tower-12": tower(3, 0.15),
    "girder-12": continuous_beam(2, 6),
    "beam-14": stepped_beam(7),
    "bridge-15": bridge(8, 3500, 40, buckling=4),
    "cantilever-15": cantilever(3, 40, 3),
}
OTHERS = {
    "tower-8": tower(2, 0.08),
    "girder-9": continuous_beam(3, 3),
    "beam-12": stepped_beam(6),
    "bridge-19": bridge(10, 4000, 45, buckling=4),
    "bridge-23": bridge(12, 5000, 50),
    "cantilever-25": cantilever(5, 12, 6),
    "cantilever-30": cantilever(6, 8, 8),
}
STRUCTURES = TUNED | OTHERS


@functools.cache
def least_weight(name):
    structure = STRUCTURES[name]
    low, high = np.transpose(structure.bounds)
    scale, found = structure.each(high)[0], []

    def analysed(logs):
        return structure.each(np.exp(logs))

    for start in np.random.default_rng(0).uniform(low, high, (_STARTS, len(low))):
        end = minimize(
            lambda logs: np.log(analysed(logs)[0] / scale),
            np.log(start),
            method="SLSQP",
            bounds=np.log(structure.bounds),
            constraints={"type": "ineq", "fun": lambda logs: -analysed(logs)[1]},
            options={"maxiter": 300, "ftol": 1e-10},
        )
        weight, excess = analysed(end.x)
        found.append(weight if excess.max() < 1e-7 else np.inf)
    return float(min(found))


if __name__ == "__main__":
    for name, structure in STRUCTURES.items():
        print(f"{name:14} {len(structure.bounds):3} variables {least_weight(name):10.2f}", structure.published or "")

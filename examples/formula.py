"""Find the formula behind some measurements, by genetic programming.

A genome is a tree in nested lists, such as ["+", "x", ["*", "x", "y"]].
"""

import numpy as np

import islandopt
from islandopt import Genome

OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply}
X, Y = np.random.default_rng(0).uniform(-2, 2, (2, 40))
LEAVES = {"x": X, "y": Y, "1": np.ones(40)}
MEASURED = X * X * Y - Y + 1
DEEPEST = 5


def sample(rng, depth=3):
    if depth <= 0 or rng.random() < 0.3:
        return rng.choice(list(LEAVES))
    return [rng.choice(list(OPERATIONS)), sample(rng, depth - 1), sample(rng, depth - 1)]


def grafted(tree, new, rng, depth=0):
    """With one of its subtrees replaced by what `new` makes of it."""
    if isinstance(tree, str) or depth == DEEPEST or rng.random() < 0.3:
        return new(tree)
    side = rng.integers(1, 3)
    tree[side] = grafted(tree[side], new, rng, depth + 1)
    return tree


def mutate(tree, rng):
    """A subtree is drawn anew, or gains a term."""
    if rng.random() < 0.5:
        return grafted(tree, lambda old: sample(rng, 2), rng)
    return grafted(tree, lambda old: [rng.choice(list(OPERATIONS)), old, sample(rng, 1)], rng)


def cross(tree, mate, rng):
    while not isinstance(mate, str) and rng.random() < 0.7:
        mate = mate[rng.integers(1, 3)]
    return grafted(tree, lambda old: mate, rng)


def value(tree):
    return LEAVES[tree] if isinstance(tree, str) else OPERATIONS[tree[0]](value(tree[1]), value(tree[2]))


def written(tree):
    return tree if isinstance(tree, str) else f"({written(tree[1])} {tree[0]} {written(tree[2])})"


def misfit(p):
    """With a small price for length."""
    return np.sqrt(np.mean((value(p["tree"]) - MEASURED) ** 2)) + 0.001 * len(written(p["tree"]))


def main():
    result = islandopt.minimize(misfit, {"tree": Genome(sample, mutate, cross)}, max_evals=8000, seed=1)
    print(written(result.x["tree"]), f"misfit {result.fun:.3f}")
    return result


if __name__ == "__main__":
    main()

"""Choose which of 30 measurements best tell malignant from benign tumours.

The data is the Wisconsin breast cancer set (Wolberg, Street and Mangasarian), as shipped in scikit-learn.
"""

import numpy as np
from sklearn.datasets import load_breast_cancer

import islandopt

DATA = load_breast_cancer()
FEATURES = np.column_stack([(DATA.data - DATA.data.mean(axis=0)) / DATA.data.std(axis=0), np.ones(len(DATA.data))])
LABELS = 2.0 * DATA.target - 1


def error(p):
    """The leave-one-out error of a ridge classifier on the chosen columns, plus a price for each."""
    x = FEATURES[:, np.append(p["mask"], True)]
    solved = np.linalg.solve(x.T @ x + np.eye(x.shape[1]), x.T)
    leverage = np.einsum("ij,ji->i", x, solved)
    held_out = (x @ (solved @ LABELS) - leverage * LABELS) / (1 - leverage)
    return np.mean(held_out * LABELS <= 0) + 0.001 * p["mask"].sum()


def main():
    result = islandopt.minimize(error, {"mask": islandopt.Bits(30)}, max_evals=6000, seed=1)
    print(f"all 30 features: {error({'mask': np.ones(30, bool)}):.4f}; chosen: {result.fun:.4f}")
    print(*DATA.feature_names[result.x["mask"]], sep=", ")
    return result


if __name__ == "__main__":
    main()

"""Tuning scikit-learn models in an Optuna study, by our sampler and by Optuna's own.

It needs the extra `bench-designs`.
Each cell is the median over the seeds of the best cross-validated loss, with its quartiles.
"""

import argparse
import json
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import optuna
from scipy.stats import mannwhitneyu
from sklearn import datasets, ensemble, linear_model, model_selection, neighbors, pipeline, preprocessing, svm, tree
from threadpoolctl import threadpool_limits

from islandopt.integrations import OptunaSampler

SAMPLERS = {
    "islandopt": lambda seed: OptunaSampler(seed=seed),
    "TPE": lambda seed: optuna.samplers.TPESampler(seed=seed, multivariate=True, group=True),
    "GPSampler": lambda seed: optuna.samplers.GPSampler(seed=seed),
    "random": lambda seed: optuna.samplers.RandomSampler(seed=seed),
}


def loss(model, data, scoring):
    folds = model_selection.KFold(3, shuffle=True, random_state=0)
    return -model_selection.cross_val_score(model, *data(return_X_y=True), cv=folds, scoring=scoring).mean()


def support_vectors(trial):
    """Diabetes; the root mean square error."""
    model = svm.SVR(
        C=trial.suggest_float("C", 1e-2, 1e4, log=True),
        gamma=trial.suggest_float("gamma", 1e-5, 10, log=True),
        epsilon=trial.suggest_float("epsilon", 1e-2, 100, log=True),
        kernel=trial.suggest_categorical("kernel", ["rbf", "sigmoid"]),
    )
    model = pipeline.make_pipeline(preprocessing.StandardScaler(), model)
    return loss(model, datasets.load_diabetes, "neg_root_mean_squared_error")


def boosting(trial):
    """Breast cancer; the log loss."""
    model = ensemble.GradientBoostingClassifier(
        n_estimators=trial.suggest_int("trees", 5, 60, log=True),
        learning_rate=trial.suggest_float("rate", 1e-3, 1, log=True),
        max_depth=trial.suggest_int("depth", 1, 6),
        min_samples_leaf=trial.suggest_int("leaf", 1, 100, log=True),
        subsample=trial.suggest_float("rows", 0.2, 1, step=0.1),
        max_features=trial.suggest_float("columns", 0.05, 0.5),
        random_state=0,
    )
    return loss(model, datasets.load_breast_cancer, "neg_log_loss")


def model_choice(trial):
    """Wine; the log loss. Each kind of model has parameters of its own."""
    kind = trial.suggest_categorical("kind", ["linear", "neighbours", "tree"])
    if kind == "linear":
        model = linear_model.LogisticRegression(C=trial.suggest_float("C", 1e-4, 1e4, log=True))
    elif kind == "neighbours":
        weights = trial.suggest_categorical("weights", ["uniform", "distance"])
        model = neighbors.KNeighborsClassifier(trial.suggest_int("k", 1, 60, log=True), weights=weights)
    else:
        sizes = {"max_depth": trial.suggest_int("depth", 1, 8), "min_samples_leaf": trial.suggest_int("leaf", 1, 40)}
        model = tree.DecisionTreeClassifier(**sizes, random_state=0)
    scalers = {"standard": preprocessing.StandardScaler, "range": preprocessing.MinMaxScaler}
    scaler = scalers[trial.suggest_categorical("scaler", list(scalers))]()
    return loss(pipeline.make_pipeline(scaler, model), datasets.load_wine, "neg_log_loss")


TASKS = {task.__name__: task for task in (support_vectors, boosting, model_choice)}


def best(job):
    task, sampler, seed, trials = job
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")
    study = optuna.create_study(sampler=SAMPLERS[sampler](seed))
    with threadpool_limits(1):
        study.optimize(TASKS[task], n_trials=trials)
    return study.best_value


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=9)
    parser.add_argument("--trials", type=int, default=60)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="a file for the peers' results, which are then not run again")
    options = parser.parse_args()
    kept = json.loads(options.keep.read_text()) if options.keep and options.keep.exists() else {}
    print("| Task |", " | ".join(SAMPLERS), "|\n|" + "---|" * (len(SAMPLERS) + 1))
    with ProcessPoolExecutor(options.processes) as pool:
        for task in TASKS:
            cells, found = [], {}
            for sampler in SAMPLERS:
                jobs = [(task, sampler, seed, options.trials) for seed in range(options.seeds)]
                key = str(jobs[-1])
                if sampler == "islandopt" or key not in kept:
                    kept[key] = list(pool.map(best, jobs))
                low, middle, high = np.quantile(found.setdefault(sampler, kept[key]), [0.25, 0.5, 0.75])
                differs = mannwhitneyu(found["islandopt"], found[sampler]).pvalue < 0.05
                cells.append(f"{middle:.4g} ({low:.4g} to {high:.4g})" + "*" * int(differs))
                if options.keep:
                    options.keep.write_text(json.dumps(kept))
            print(f"| {task} |", " | ".join(cells), "|", flush=True)
    print("* differs from islandopt, by Mann and Whitney's test at 5%")


if __name__ == "__main__":
    main()

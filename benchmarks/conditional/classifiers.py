"""One scikit-learn classifier to serve four of its bundled data sets, at three training sizes.

An outcome is the share of held-out samples that it gets wrong, less that of the best design for
that data set and size. Every design is fitted once, and the table is kept.
"""

import functools
import itertools
import warnings

import numpy as np
from sklearn import datasets
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

import riskbo as rb
from benchmarks.common import kept
from benchmarks.conditional.problem import Problem, applies, every_design, risk_of

SPACE = {
    "scaler": rb.Choice(["standard", "range"]),
    "model": rb.Choice(["svm", "logistic", "neighbours", "tree"]),
    "log2_c": rb.Integer(-8, 12, step=2, when={"model": ["svm", "logistic"]}),
    "kernel": rb.Choice(["linear", "poly", "rbf"], when={"model": "svm"}),
    "log2_gamma": rb.Integer(-14, 4, step=2, when={"kernel": "rbf"}),
    "degree": rb.Integer(2, 5, when={"kernel": "poly"}),
    "neighbours": rb.Integer(1, 25, step=2, when={"model": "neighbours"}),
    "weights": rb.Choice(["uniform", "distance"], when={"model": "neighbours"}),
    "depth": rb.Integer(1, 8, when={"model": "tree"}),
    "leaf": rb.Integer(1, 9, step=2, when={"model": "tree"}),
}
SPLITS = list(itertools.product(["iris", "wine", "breast_cancer", "digits"], [30, 60, 100]))
MOST_HELD_OUT = 400


def classifier(design):
    match design["model"]:
        case "svm":
            gamma = 2.0 ** design["log2_gamma"] if "log2_gamma" in design else "scale"
            shape = {"kernel": design["kernel"], "degree": design.get("degree", 3), "gamma": gamma}
            return SVC(C=2.0 ** design["log2_c"], max_iter=100_000, **shape)
        case "logistic":
            return LogisticRegression(C=2.0 ** design["log2_c"])
        case "neighbours":
            return KNeighborsClassifier(design["neighbours"], weights=design["weights"])
    return DecisionTreeClassifier(
        max_depth=design["depth"], min_samples_leaf=design["leaf"], random_state=0
    )


@functools.cache
def split(data, size, scaler):
    X, y = getattr(datasets, f"load_{data}")(return_X_y=True)
    held_out = min(len(y) - size, MOST_HELD_OUT)
    train, test, known, truth = train_test_split(
        X, y, train_size=size, test_size=held_out, stratify=y, random_state=0
    )
    scale = (StandardScaler() if scaler == "standard" else MinMaxScaler()).fit(train).transform
    return scale(train), known, scale(test), truth


def error_table():
    def error(design, train, known, test, truth):
        return float(np.mean(classifier(design).fit(train, known).predict(test) != truth))

    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return [
            [error(design, *split(*one, design["scaler"])) for one in SPLITS]
            for design in every_design(SPACE)
        ]


def key(design):
    used = {}
    for name, variable in SPACE.items():
        if applies(variable, used):
            used[name] = design[name]
    return tuple(used.items())


@functools.cache
def classifiers():
    errors = 100 * np.array(kept("conditional", error_table))
    excess = dict(zip(map(key, every_design(SPACE)), errors - errors.min(0), strict=True))
    data, sizes = zip(*SPLITS, strict=True)
    table = {"row": range(len(SPLITS)), "data": data, "size": sizes}
    environment = rb.Environment.from_table(table, features=["data", "size"])
    least = min(map(risk_of, excess.values()))
    return Problem(SPACE, environment, lambda design: excess[key(design)], least)

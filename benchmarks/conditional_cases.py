"""Two problems with conditional parameters, and their spaces as Optuna's `suggest_*` calls."""

import functools
import itertools
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import optuna
import scipy.optimize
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

RISK = rb.CVaR(tail=0.25)

CLASSIFIERS = {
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

MOUNTS = {
    "hertz": rb.Real(3, 20, log=True),
    "mount": rb.Choice(["rubber", "spring", "air"]),
    "loss": rb.Real(0.05, 0.3, when={"mount": "rubber"}),
    "damper": rb.Choice(["none", "oil"], when={"mount": "spring"}),
    "damping": rb.Real(0.02, 1, log=True, when={"damper": "oil"}),
    "orifice": rb.Real(0.1, 10, log=True, when={"mount": "air"}),
    "absorber": rb.Choice(["none", "tuned"]),
    "mass": rb.Real(0.02, 0.3, when={"absorber": "tuned"}),
    "tuning": rb.Real(3, 30, log=True, when={"absorber": "tuned"}),
}
SPEEDS = np.geomspace(5, 40, 16)  # in hertz


@dataclass(frozen=True)
class Problem:
    """Lower is better. `outcomes` gives a design's in every scenario, and ignores what is idle."""

    space: dict[str, rb.Real | rb.Integer | rb.Choice]  # parents first
    environment: rb.Environment  # its column "row" counts from 0
    outcomes: Callable[[Mapping[str, Any]], np.ndarray]
    least_risk: float

    def regret(self, design: Mapping[str, Any]) -> float:
        return risk_of(self.outcomes(design)) - self.least_risk

    def suggested(self, trial: optuna.Trial, *, flat: bool = False) -> dict[str, Any]:
        """If `flat`, every parameter is asked for in every trial."""
        for name, one in self.space.items():
            if not flat and not applies(one, trial.params):
                continue
            if isinstance(one, rb.Choice):
                trial.suggest_categorical(name, one.values)
            elif isinstance(one, rb.Integer):
                trial.suggest_int(name, one.low, one.high, log=one.log, step=one.step or 1)
            else:
                trial.suggest_float(name, one.low, one.high, log=one.log, step=one.step)
        return trial.params

    def completed(self, design: Mapping[str, Any]) -> dict[str, Any]:
        """An answer at an option that was never tried lacks its parameters. They get the lowest."""
        return {name: levels(variable)[0] for name, variable in self.space.items()} | dict(design)


def risk_of(outcomes: np.ndarray) -> float:
    return -float(RISK(-outcomes))


def applies(variable: Any, design: Mapping[str, Any]) -> bool:
    return all(design.get(name) in values for name, values in (variable.when or {}).items())


def levels(variable: Any) -> list[Any]:
    """Of a real number, only its ends."""
    if isinstance(variable, rb.Choice):
        return list(variable.values)
    if isinstance(variable, rb.Integer):
        return list(range(variable.low, variable.high + 1, variable.step or 1))
    return [variable.low, variable.high]


def every_design(space: Mapping[str, Any]) -> list[dict[str, Any]]:
    designs: list[dict[str, Any]] = [{}]
    for name, variable in space.items():
        designs = [
            design | more
            for design in designs
            for more in (
                [{name: v} for v in levels(variable)] if applies(variable, design) else [{}]
            )
        ]
    return designs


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


@kept
def error_table():
    def error(design, train, known, test, truth):
        return float(np.mean(classifier(design).fit(train, known).predict(test) != truth))

    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return [
            [error(design, *split(*one, design["scaler"])) for one in SPLITS]
            for design in every_design(CLASSIFIERS)
        ]


def key(design):
    used = {}
    for name, variable in CLASSIFIERS.items():
        if applies(variable, used):
            used[name] = design[name]
    return tuple(used.items())


@functools.cache
def classifiers():
    """One scikit-learn classifier to serve four of its bundled data sets, at three training sizes.

    An outcome is the percentage of held-out samples that it gets wrong, less the best design's.
    """
    errors = 100 * np.array(error_table())
    excess = dict(zip(map(key, every_design(CLASSIFIERS)), errors - errors.min(0), strict=True))
    data, sizes = zip(*SPLITS, strict=True)
    table = {"row": range(len(SPLITS)), "data": data, "size": sizes}
    environment = rb.Environment.from_table(table, features=["data", "size"])
    least = min(map(risk_of, excess.values()))
    return Problem(CLASSIFIERS, environment, lambda design: excess[key(design)], least)


def mount_outcomes(design):
    ratio = SPEEDS / design["hertz"]
    if design["mount"] == "rubber":
        stiffness, price = 1 + 1j * design["loss"], 0.0
    elif design["mount"] == "air":  # two chambers, which the orifice parts at high speeds
        flow = 1j * ratio / design["orifice"]
        stiffness, price = 1 + 2 * flow / (1 + flow), 1.5
    elif design["damper"] == "oil":
        stiffness, price = 1 + 2j * design["damping"] * ratio, 2.0
    else:
        stiffness, price = 1 + 0.02j, 0.5
    inertia = 1.0
    if design["absorber"] == "tuned":
        tuned = SPEEDS / design["tuning"]
        inertia += design["mass"] * (1 + 0.4j * tuned) / (1 - tuned**2 + 0.4j * tuned)
        price += 0.5 + 5 * design["mass"]
    passed = np.abs(stiffness / (stiffness - inertia * ratio**2))
    sag = 248 / design["hertz"] ** 2  # in millimetres
    return 20 * np.log10(passed) + price + 0.5 * sag


@kept
def least_risk():
    """By differential evolution in each combination of options."""

    def risk(logs, design, names):
        return risk_of(mount_outcomes(design | dict(zip(names, np.exp(logs), strict=True))))

    branches = {}
    for design in every_design(MOUNTS):
        options = {name: v for name, v in design.items() if isinstance(MOUNTS[name], rb.Choice)}
        branches[repr(options)] = options, [name for name in design if name not in options]
    return min(
        scipy.optimize.differential_evolution(
            risk, np.log([(MOUNTS[n].low, MOUNTS[n].high) for n in names]), (options, names), rng=0
        ).fun
        for options, names in branches.values()
    )


@functools.cache
def mounts():
    """A machine's mount for 16 speeds: rubber, a spring or air, with or without a tuned absorber.

    An outcome is the force that reaches the floor, in decibels, plus a price for parts and sag.
    """
    table = {"row": range(len(SPEEDS)), "octave": np.log2(SPEEDS)}
    environment = rb.Environment.from_table(table, features=["octave"])
    return Problem(MOUNTS, environment, mount_outcomes, least_risk())

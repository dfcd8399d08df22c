"""Every pair of features works together, or is refused by name.

Each pair is made and asked by itself. A model costs more, so the pairs that are accepted are then
gathered into a few studies of several features, which run from the first trial to a validation.
"""

import itertools
import math
import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import riskbo as rb

pytestmark = pytest.mark.filterwarnings("ignore:.*(budget|thinner than)")

LOTS = {"site": ["a", "a", "b", "b"], "heat": [0.0, 1.0, 2.0, 3.0]}
PUMPS = {"maker": ["Ax", "Ax", "Bo"], "kw": [0.5, 1.5, 1.0]}
SALTS = ["s1", "s2", "s3"]
STRATEGIES = ["ucb", "thompson", "scenario-ucb", "random"]
FEATURES = [
    *("limit", "rules", "formula", "yield", "objectives", "tolerance", "population", "seeds"),
    *("context", "whole runs", "related", "conditional", "listed", "AtMost", "batches", "storage"),
    *("spreadsheets", "fidelities", "repeats", "safe", "same", *STRATEGIES),
]
# What the error must say.
REFUSED = {
    ("tolerance", "whole runs"): "all_scenarios=True cannot take tolerances",
    ("context", "whole runs"): "all_scenarios=True cannot take a context",
    ("whole runs", "scenario-ucb"): "all_scenarios=True cannot take strategy='scenario-ucb'",
    ("context", "scenario-ucb"): "context cannot take strategy='scenario-ucb'",
    ("formula", "scenario-ucb"): "'scenario-ucb' cannot take a formula as its objective",
    ("objectives", "scenario-ucb"): "'scenario-ucb' cannot take several objectives",
    ("tolerance", "scenario-ucb"): "'scenario-ucb' cannot take tolerances",
    ("related", "scenario-ucb"): "'scenario-ucb' cannot take related results",
    ("fidelities", "scenario-ucb"): "fidelities cannot take strategy='scenario-ucb'",
    ("whole runs", "repeats"): "cannot take all_scenarios=True",
    ("repeats", "scenario-ucb"): "cannot take strategy='scenario-ucb'",
    ("fidelities", "safe"): "fidelities cannot take a Limit with safe=True",
    ("objectives", "thompson"): "'thompson' cannot take several objectives",
}
# These cannot be given together. A study is one of repeats only while nothing else is uncertain.
ALTERNATIVES = [set(STRATEGIES)]
ALTERNATIVES += [{"repeats", other} for other in ("tolerance", "population", "seeds", "context")]
PAIRS = [
    pair
    for pair in itertools.combinations(FEATURES, 2)
    if not any(set(pair) <= group for group in ALTERNATIVES)
]
ACCEPTED = [pair for pair in PAIRS if pair not in REFUSED]


def gathered(pairs, most=6):
    """Sets of features in which every two go together, and which hold all the pairs."""
    allowed, left = set(map(frozenset, pairs)), list(pairs)
    while left:
        group = list(left[0])
        while len(group) < most:
            fitting = [f for f in FEATURES if all({f, own} in allowed for own in group)]
            gains = {
                f: sum(set(pair) <= {f, *group} and f in pair for pair in left) for f in fitting
            }
            if not any(gains.values()):
                break
            group.append(max(gains, key=gains.get))
        left = [pair for pair in left if not set(pair) <= set(group)]
        yield tuple(group)


@dataclass
class Case:
    features: tuple
    space: dict = field(default_factory=lambda: {"x": rb.Real(0, 1)})
    constraints: list = field(default_factory=list)
    formulas: dict = field(default_factory=dict)
    scatter: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def __contains__(self, feature):
        return feature in self.features

    def study(self, folder):
        risk = rb.WorstCase() if "scenario-ucb" in self else rb.CVaR(tail=0.5)
        options = {"direction": "maximize", "risk": risk, "seed": 0}
        if "limit" in self:
            self.constraints += [rb.Limit("stress", upper=6)]
        if "safe" in self:
            self.constraints += [rb.Limit("stress", upper=20, safe=True)]
        if "rules" in self:
            self.space |= {"n": rb.Integer(1, 4)}
            linear = rb.LinearConstraint({"x": 1, "n": 1}, upper=4.5)
            self.constraints += ["n * x <= 2", rb.Forbid({"n": 2}), linear]
        if "formula" in self:
            self.formulas |= {"value": "gain - x"}
        if "yield" in self:
            self.formulas |= {"ok": "gain > -9 and stress < 8"}
            self.constraints += [rb.Limit("ok", lower=0.7, risk=rb.Mean())]
        if "objectives" in self:
            aims = {"value": "maximize", "stress": "minimize"}
            objectives = [rb.Objective(name, direction=way) for name, way in aims.items()]
            options |= {"direction": None, "objectives": objectives}
        if "tolerance" in self:
            self.space |= {"gap": rb.Real(1, 2, tolerance=0.1)}
        if "conditional" in self:
            self.space |= {
                "fan": rb.Choice([False, True]),
                "rpm": rb.Real(0, 1, when={"fan": True}),
            }
        if "listed" in self:
            self.space |= rb.Space.from_table(PUMPS)
        if "AtMost" in self:
            self.space |= dict.fromkeys(SALTS, rb.Real(0, 1))
            self.constraints += [rb.AtMost(1, of=SALTS)]
        return rb.Study(
            self.space,
            None if "repeats" in self else self.environment(),
            **options,
            formulas=self.formulas,
            constraints=self.constraints,
            context=["site"] if "context" in self else None,
            fidelities={"coarse": 1, "fine": 5} if "fidelities" in self else None,
            all_scenarios="whole runs" in self,
            strategy=next((name for name in STRATEGIES if name in self), "auto"),
            storage=folder / "study.db" if "storage" in self else None,
        )

    def environment(self):
        parts = [rb.Environment.from_table(LOTS)]
        if "population" in self:
            parts.append(rb.Environment.from_distributions({"load": norm(0, 0.2)}, size=8))
        if "seeds" in self:
            parts.append(rb.Environment.from_seeds(4))
        return rb.Environment.product(*parts, size=16) if parts[1:] else parts[0]

    def simulate(self, design, scenario):
        """For one scenario, or for a DataFrame of them."""
        others = sum(design.get(name, 0) for name in ["n", "gap", "rpm", "kw", *SALTS])
        luck = scenario.get("load", 0) + scenario.get("seed", 0) % 7 / 50
        heat = scenario["heat"] if "heat" in scenario else self.scatter.normal(2.5, 0.1)
        gain = 3 * design["x"] + others / 4 - heat + luck
        outputs = {"gain": gain, "stress": 2 * design["x"] + heat + luck}
        return outputs if "formula" in self else outputs | {"value": gain - design["x"]}

    def results(self, frame):
        """The table with the outputs of each row filled in."""
        rows = [{n: c for n, c in row.items() if pd.notna(c)} for row in frame.to_dict("records")]
        return frame.assign(**pd.DataFrame([self.simulate(row, row) for row in rows], frame.index))

    def check(self, design):
        assert design.keys() | {"rpm"} == self.space.keys() | {"rpm"}
        assert ("rpm" in design) == design.get("fan", False)
        assert sum(design.get(salt, 0) != 0 for salt in SALTS) <= 1
        if "rules" in self:
            n, x = design["n"], design["x"]
            assert (n != 2, n * x <= 2 + 1e-9, x + n <= 4.5 + 1e-6) == (True, True, True)
        if "listed" in self:
            assert (design["maker"], design["kw"]) in zip(*PUMPS.values(), strict=True)

    def run(self, study, count, folder):
        trials = study.ask(count, same=["x"] if "same" in self and count <= 3 else None)
        assert "same" not in self or count > 3 or len({trial.design["x"] for trial in trials}) == 1
        for trial in trials:
            self.check(trial.design)
        if "spreadsheets" in self:
            study.export(plan := folder / "plan.csv")
            self.results(pd.read_csv(plan)).to_csv(plan, index=False)
            study.add(plan)
            return
        for trial in trials:
            scenario = study.environment.to_frame() if "whole runs" in self else trial.scenario
            study.tell(trial, self.simulate(trial.design, scenario))

    def start(self, study, count, folder):
        if "safe" in self:  # it needs a logbook to start from
            earlier = Case(tuple(name for name in self.features if name not in ("safe", "storage")))
            (logbook := earlier.study(folder)).ask(count)
            frame = self.results(logbook.to_frame())
            study.add(frame.drop(columns=["trial", "status", "error", *self.formulas]))
        else:
            self.run(study, count, folder)
        if "related" in self:
            own = ["trial", "status", "error", "fidelity", *self.formulas]
            other = study.to_frame().drop(columns=own, errors="ignore")
            name = "gain" if "formula" in self else "value"
            study.add(other.assign(**{name: other[name] + 1}), related=True)


@pytest.mark.parametrize("pair", REFUSED, ids=" + ".join)
def test_a_pair_that_cannot_work_is_refused_by_name(pair, tmp_path):
    case = Case(pair)
    with pytest.raises(ValueError, match=re.escape(REFUSED[pair])):
        case.start(case.study(tmp_path), 1, tmp_path)


@pytest.mark.parametrize("pair", ACCEPTED, ids=" + ".join)
def test_any_other_pair_takes_a_result(pair, tmp_path):
    case = Case(pair)
    case.start(study := case.study(tmp_path), 1, tmp_path)
    assert set(study.to_frame()["status"]) == {"done"}


@pytest.mark.parametrize("features", list(gathered(ACCEPTED)), ids=" + ".join)
def test_features_work_together_from_the_first_trial_to_the_validation(features, tmp_path):
    case = Case(features)
    study = case.study(tmp_path)
    case.start(study, len(case.space) + 4, tmp_path)
    if "storage" in case:
        before, study = study.to_frame(), rb.Study.load(tmp_path / "study.db")
        pd.testing.assert_frame_equal(study.to_frame(), before)
    case.run(study, 3 if "batches" in case or "same" in case else 1, tmp_path)
    assert set(study.to_frame()["status"]) == {"done"}

    look = {"context": {"site": "b"}} if "context" in case else {}
    best = study.recommend(**look)
    case.check(best.design)
    assert best.interval[0] <= best.value <= best.interval[1] < math.inf

    # The risk, by hand, without the offsets, loads, seeds and scatter.
    heats = np.array([3.0] if look or "scenario-ucb" in case else [2.0, 3.0])
    by_hand = case.simulate(best.design, {"heat": heats})["gain"].mean() - best.design["x"]
    is_drawn = any(name in case for name in ("tolerance", "population", "seeds", "repeats"))
    if is_drawn and "whole runs" not in case and "scenario-ucb" not in case:
        look |= {"runs": 64, "level": 0.999}
    measured = study.validate(case.simulate, best.design, **look, progress=False)
    low, high = measured.interval if "runs" in look else [measured.value] * 2
    left_out = 0.4 if is_drawn else 1e-9
    assert low - left_out <= by_hand <= high + left_out

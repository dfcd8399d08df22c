"""Placing a fixed design's failure rate of one in a million: `validate` beside OpenTURNS.

OpenTURNS is no dependency of riskbo. Its published runs are used again unless it is installed and
they are deleted.
"""

import warnings
from functools import cache

import numpy as np
import scipy.optimize

import riskbo as rb
from benchmarks.runner import Suite
from benchmarks.studies import holds, load_problem, random_designs, study_of
from benchmarks.tables import by_case, summary

RATE, FACTOR = 1e-6, 1.5
RUNS = {"100 runs": 100, "100, misled": 100, "300 runs": 300, "500 runs": 500, "500, misled": 500}
MISLEADING_RESULTS = 40


@cache
def moved_to_rate(name):
    """The problem, its limited output, and its best design scaled until it fails at `RATE`."""
    problem = load_problem(name)
    [output] = (limit.name for limit in problem.constraints)
    variable = next(reversed(problem.space)) if name == "oscillator" else None

    def scaled(factor):
        best = problem.best_design
        moved = [variable] if variable else list(best)[:2]
        return best | {each: factor * best[each] for each in moved}

    def excess(factor):
        return np.log(problem.failure_rate(scaled(factor), output=output) / RATE)

    return problem, output, scaled(scipy.optimize.brentq(excess, 1, 1.6))


def mislead(study, problem, seed):
    """Tell the study results in which every condition acts the wrong way round."""
    scenarios, simulate = problem.environment.to_frame(), problem.simulator(seed)
    mirrored = (2 * scenarios.mean() - scenarios).to_dict("records")
    designs = random_designs(problem, seed, MISLEADING_RESULTS)
    rows = [
        design | scenario | simulate(design, wrong)
        for design, scenario, wrong in zip(
            designs, scenarios.to_dict("records"), mirrored, strict=False
        )
    ]
    study.add({column: [row[column] for row in rows] for column in rows[0]})


def by_riskbo(problem, output, design, method, seed):
    limit = rb.Limit(output, upper=1, risk=rb.VaR(tail=RATE))
    study = study_of(problem, seed, constraints=[limit])
    if "misled" in method:
        mislead(study, problem, seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s).*outside its range|.*invalid value")
        check = study.validate(problem.simulator(seed), design, runs=RUNS[method], progress=False)
    found = check.outcomes[output]
    return len(check.trials), found.failure_rate, found.failure_interval


def by_openturns(problem, output, design, seed):
    """FORM from the means, then importance sampling until the interval is within `FACTOR`."""
    import openturns as ot

    ot.RandomGenerator.SetSeed(seed)
    simulate, laws, calls = problem.simulator(seed), normal_laws(problem), set()

    def response(point):
        calls.add(tuple(point))
        return [simulate(design, dict(zip(laws, point, strict=True)))[output]]

    joint = ot.JointDistribution([ot.Normal(*law) for law in laws.values()])
    model = ot.PythonFunction(len(laws), 1, response)
    steps = [1e-6 * sd for _, sd in laws.values()]
    model.setGradient(ot.NonCenteredFiniteDifferenceGradient(steps, model.getEvaluation()))
    event = ot.ThresholdEvent(
        ot.CompositeRandomVector(model, ot.RandomVector(joint)), ot.Greater(), 1.0
    )
    solver = ot.AbdoRackwitz()
    solver.setMaximumAbsoluteError(1e-2)  # the sampling mends a rough design point
    solver.setMaximumRelativeError(1e-2)
    solver.setMaximumResidualError(1e-2)
    solver.setMaximumConstraintError(1e-2)
    # A little off the means, where a symmetric problem has no slope.
    start = [mean + 0.1 * sd * ot.Normal().getRealization()[0] for mean, sd in laws.values()]
    solver.setStartingPoint(start)
    (form := ot.FORM(solver, event)).run()
    sampling = ot.PostAnalyticalImportanceSampling(form.getResult())
    sampling.setMaximumOuterSampling(1000)
    sampling.setBlockSize(20)
    sampling.setMaximumCoefficientOfVariation((1 - 1 / FACTOR) / 1.96)
    sampling.run()
    result = sampling.getResult()
    rate, reach = result.getProbabilityEstimate(), 1.96 * result.getStandardDeviation()
    return len(calls), rate, (rate - reach, rate + reach)


def normal_laws(problem):
    """Each condition's mean and standard deviation. All of them are normal."""
    spreads = {"mass": 0.05, "first": 0.1, "second": 0.1, "give": 0.1, "push": 0.2, "lasts": 0.2}
    columns = problem.environment.scenario(0)
    return {name: (1.0, spreads[name]) if name in spreads else (0.0, 1.0) for name in columns}


def run(name, method, seed):
    case = moved_to_rate(name)
    found = by_openturns(*case, seed) if method == "OpenTURNS" else by_riskbo(*case, method, seed)
    runs, rate, (low, high) = found
    return {
        "runs": runs,
        "ratio": round(rate / RATE, 3),
        "factor": round(max(high / rate, rate / low), 3) if low > 0 else 1e9,
        "held": holds((low, high), RATE),
    }


COLUMNS = {
    "Runs": lambda runs: f"{runs.runs.median():.0f}",
    "Estimate ÷ truth": lambda runs: "{:.2f} to {:.2f}".format(*runs.ratio.quantile([0.05, 0.95])),
    "Interval's factor": lambda runs: f"{f:.2f}" if (f := runs.factor.median()) < 100 else ">100",
    "Interval held": lambda runs: summary(runs.held),
}
SUITES = {
    "rates": Suite(
        run=run,
        problems=("bit_cell", "oscillator", "four_ways"),
        methods=(*RUNS, "OpenTURNS"),
        seeds=range(1000, 1040),
        table=lambda runs: by_case(runs, COLUMNS),
        score=lambda runs: runs.factor.median(),
        peers=("OpenTURNS",),
    )
}

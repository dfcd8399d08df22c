"""`Limit` against a penalised objective, on two structures with known constrained optima."""

import riskbo as rb
from benchmarks.runner import Suite
from benchmarks.studies import study_of
from benchmarks.tables import by_case, summary
from riskbo import problems

TRIALS_PER_VARIABLE = 25
# Breaking a limit by 1% adds 3% of the optimum. That is steep enough to be exact for both
# problems, and uses knowledge that a real user would lack.
PENALTY = 3.0


def penalised(problem, simulate):
    limits = [c for c in problem.constraints if isinstance(c, rb.Limit)]

    def with_penalty(design, scenario):
        outputs = simulate(design, scenario)
        excess = sum(max(outputs[limit.name] / limit.upper - 1, 0) for limit in limits)
        return outputs["value"] + PENALTY * problem.optimum * excess

    return [c for c in problem.constraints if c not in limits], with_penalty


def run(name, method, seed):
    problem = getattr(problems, name)()
    constraints, simulate = problem.constraints, problem.simulator(seed)
    if method == "Penalty":
        constraints, simulate = penalised(problem, simulate)
    study = study_of(problem, seed, constraints=constraints)
    study.optimize(simulate, trials := TRIALS_PER_VARIABLE * len(problem.space), progress=False)
    design = study.recommend().design
    distance = abs(problem.regret(design) / problem.optimum)
    return {"trials": trials, "feasible": problem.is_feasible(design), "distance": distance}


COLUMNS = {
    "Trials": lambda runs: summary(runs.trials),
    "Truly meet the limits": lambda runs: summary(runs.feasible),
    "Median distance from the best risk": lambda runs: f"{runs.distance.median():.2%}",
    "Largest": lambda runs: f"{runs.distance.max():.2%}",
}
SUITES = {
    "penalty": Suite(
        run=run,
        problems=("two_bar_truss", "welded_beam"),
        methods=("Limit", "Penalty"),
        seeds=range(8),
        table=lambda runs: by_case(runs, COLUMNS),
        score=lambda runs: runs.distance.mean(),
    )
}

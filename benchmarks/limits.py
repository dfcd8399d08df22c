"""`Limit` against a penalised objective, on two structures with known constrained optima."""

import argparse
import json
import statistics

import riskbo as rb
from benchmarks.common import CACHE, machine, publish, table
from riskbo import problems

PROBLEMS = ("two_bar_truss", "welded_beam")
TRIALS_PER_VARIABLE = 25
# Breaking a limit by 1% adds 3% of the optimum. That is steep enough to be exact for both
# problems, and uses knowledge that a real user would lack.
PENALTY = 3.0


def with_limits(problem, simulate):
    return problem.constraints, simulate


def with_penalty(problem, simulate):
    limits = [c for c in problem.constraints if isinstance(c, rb.Limit)]

    def penalised(design, scenario):
        outputs = simulate(design, scenario)
        excess = sum(max(outputs[limit.name] / limit.upper - 1, 0) for limit in limits)
        return outputs["value"] + PENALTY * problem.optimum * excess

    return [c for c in problem.constraints if c not in limits], penalised


METHODS = {"Limit": with_limits, "Penalty": with_penalty}


def run(problem, method, seed, budget):
    constraints, simulate = METHODS[method](problem, problem.simulator(seed))
    study = rb.Study(
        problem.space,
        problem.environment,
        risk=problem.risk,
        direction=problem.direction,
        constraints=constraints,
        seed=seed,
    )
    study.optimize(simulate, budget, progress=False)
    design = study.recommend().design
    return {
        "feasible": problem.is_feasible(design),
        "distance": abs(problem.regret(design) / problem.optimum),
    }


def row(name, method, seeds, tag):
    problem = getattr(problems, name)()
    budget, runs = TRIALS_PER_VARIABLE * len(problem.space), []
    for seed in seeds:
        path = CACHE / "limits" / tag / f"{name}-{method}-{seed}.json"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(run(problem, method, seed, budget)))
            print(path.stem, path.read_text(), flush=True)
        runs.append(json.loads(path.read_text()))
    feasible = f"{sum(run['feasible'] for run in runs)} of {len(runs)}"
    distances = [run["distance"] for run in runs]
    spread = f"{statistics.median(distances):.2%}", f"{max(distances):.2%}"
    return f"`{name}`", budget, method, feasible, *spread


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--tag", default="default", help="finished runs are kept under this name")
    parser.add_argument("--publish", action="store_true", help="write docs/how-to/constraints.md")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    header = ["Problem", "Trials", "Method", "Truly meet the limits"]
    header += ["Median distance from the best risk", "Largest"]
    rows = [row(name, method, seeds, options.tag) for name in PROBLEMS for method in METHODS]
    text = f"{table(header, rows)}\n\nSeeds {seeds[0]} to {seeds[-1]}. Machine: {machine()}."
    print(text)
    if options.publish:
        publish("constraints.md", "limits", text)


if __name__ == "__main__":
    main()

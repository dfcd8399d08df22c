"""One seed of each comparison. Each gives regrets, and whether the intervals held."""

import numpy as np
import pandas as pd

import riskbo as rb
from benchmarks.common import kept, peak_gigabytes, side_by_side
from benchmarks.runs.cases import CONTEXTS, by_context, judged, problem, relative, study_of

BATCH = 4
RUNS = 16
SEPARATE, SHARED = 20, (30, 40, 50)  # trials: for each of five studies, and for one of them all
COLD, WARM, LAST_YEAR = 40, (12, 16, 20), 60
LAST_YEARS = 2  # studies, which the seeds take in turn


def whole_runs(name, seed):
    case, found = problem(name), []
    sign = 1 if case.direction == "maximize" else -1
    for is_whole in (True, False):
        simulate = case.simulator(seed)

        def year(design, scenarios, simulate=simulate):
            return np.array([simulate(design, row) for row in scenarios.to_dict("records")])

        def risk(design, _, year=year):
            values = sign * year(design, case.environment.to_frame())
            return sign * float(case.risk(values, case.environment.weights))

        alone = {"environment": rb.Environment([0.0]), "risk": rb.Mean()}
        study = study_of(case, seed, **{"all_scenarios": True} if is_whole else alone)
        study.optimize(year if is_whole else risk, RUNS, batch_size=BATCH, progress=False)
        found.append(judged(case, study.recommend()))
    return found


def one_ask():
    """Seconds for 200 whole runs of 1,000 scenarios, and for 200 plain results; and gigabytes."""
    random = np.random.default_rng(0)
    space = {name: rb.Real(0, 1) for name in "abc"}
    environment, designs = rb.Environment(random.random((1000, 2))), random.random((200, 3))
    first, second = environment.points.numpy().T
    values = (designs[:, :1] - first) ** 2 + np.sin(3 * designs[:, 1:2] + second) * designs[:, 2:]
    table = pd.DataFrame(designs.repeat(1000, 0), columns=list(space)).assign(
        w0=np.tile(first, 200), w1=np.tile(second, 200), value=values.flatten()
    )
    jobs = []
    for is_whole, rows in {True: table, False: table[::1001]}.items():
        study = rb.Study(space, environment, direction="minimize", all_scenarios=is_whole, seed=0)
        study.add(rows)

        def ask(study=study, is_whole=is_whole):
            """With a tell, so that the next must take all the results in again."""
            [trial] = study.ask()
            a, b, c = trial.design.values()
            w0, w1 = (first, second) if is_whole else trial.scenario.values()
            study.tell(trial, (a - w0) ** 2 + np.sin(3 * b + w1) * c)

        jobs.append(ask)
    return [*side_by_side(*jobs, rounds=5), peak_gigabytes()]


def separate_contexts(name, seed):
    found = []
    for place, case in enumerate(by_context(name)[1].values()):
        study = study_of(case, 5 * seed + place)
        study.optimize(case.simulator(seed), SEPARATE, batch_size=BATCH, progress=False)
        found.append(judged(case, study.recommend()))
    return np.mean(found, 0).tolist()


def shared_contexts(name, seed):
    (environment, parts), column, found = by_context(name), CONTEXTS[name], []
    study = study_of(problem(name), seed, environment=environment, context=[column])
    simulate = problem(name).simulator(seed)
    for budget in SHARED:
        study.optimize(simulate, budget, batch_size=BATCH, progress=False)
        answers = [judged(case, study.recommend(context={column: v})) for v, case in parts.items()]
        found.append(np.mean(answers, 0).tolist())
    return found


def last_year(name, kind, seed):
    study = study_of(problem(name), seed)
    study.optimize(relative(name, kind, seed), LAST_YEAR, batch_size=2 * BATCH, progress=False)
    return study.to_frame().drop(columns="error").to_dict("list")


def with_related(name, kind, seed):
    """At each of the budgets. "cold" has no related results."""
    case = problem(name)
    study, simulate, found = study_of(case, seed), case.simulator(seed), []
    if kind != "cold":
        source = "related" if kind == "reversed" else kind
        table = pd.DataFrame(kept("runs", last_year, name, source, seed % LAST_YEARS))
        study.add(
            table.assign(value=-table["value"]) if kind == "reversed" else table, related=True
        )
    for budget in WARM if kind == "related" else [COLD]:
        study.optimize(simulate, budget, batch_size=BATCH, progress=False)
        found.append(judged(case, study.recommend()))
    return found

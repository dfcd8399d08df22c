"""`python -m riskbo.demo`: point a solar panel for its worst weeks, on a real year of weather."""

import argparse
from collections.abc import Sequence

import riskbo as rb
from riskbo._checks import whole_number
from riskbo.problems import Problem, solar_panel
from riskbo.risk import RiskMeasure

_INTRODUCTION = """\
A solar panel in Greensboro, North Carolina, must carry an off-grid load through its worst weeks.
Each trial simulates one tilt and direction in one of the year's 52 weeks. Two studies of {budget}
trials follow: one for the worst 10% of weeks (CVaR), and one for the mean.
"""


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m riskbo.demo", description=__doc__)
    parser.add_argument("--budget", type=int, default=50, help="trials for each study")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    try:
        whole_number("--budget", options.budget, minimum=1)
        whole_number("--seed", options.seed, minimum=0)
        panel = solar_panel()
    except (ModuleNotFoundError, ValueError) as error:
        parser.error(str(error))

    print(_INTRODUCTION.format(budget=options.budget), flush=True)
    goals = {"worst 10%": panel.risk, "mean": rb.Mean()}
    columns = [_column(panel, risk, goals, options.budget, options.seed) for risk in goals.values()]
    print(f"\n{'kWh/m² a week':<22}", *(f"{'Best for the ' + goal:>24}" for goal in goals))
    for label in columns[0]:
        print(f"{label:<22}", *(f"{column[label]:>24}" for column in columns))


def _column(
    panel: Problem, risk: RiskMeasure, goals: dict[str, RiskMeasure], budget: int, seed: int
) -> dict[str, str]:
    simulate = panel.simulator()
    study = rb.Study(panel.space, panel.environment, risk=risk, direction="maximize", seed=seed)
    study.optimize(simulate, budget=budget)
    best = study.recommend()
    weeks = study.validate(simulate, best.design, progress=False).trials["value"]
    return {
        "Tilt": f"{best.design['tilt']:.1f}°",
        "Azimuth (south is 180)": f"{best.design['azimuth']:.1f}°",
        "Estimate of its goal": f"{best.value:.2f}",
        "95% interval": "{:.2f} to {:.2f}".format(*best.interval),
        **{f"Measured {goal}": f"{float(score(weeks)):.2f}" for goal, score in goals.items()},
    }


if __name__ == "__main__":
    main()

"""A cost to minimise, with weights, a category, a limit, and names that are bad mathematics."""

import riskbo as rb

HEAT, SALT, WASTE = r"heat $\no{$", "salt <b>", r"waste $\no{$"
CHEAP, DEAR = r"$\no{$ Ni", "<Pd>"
LOTS = {"lot": [r"$\no{$", "B<2", "C", "D"], "wet": [0.0, 3.0, 1.0, 2.0], "share": [5, 2, 3, 0]}
DESIGN = {HEAT: 4, SALT: CHEAP}


def run(design, scenario):
    cost = 100 + (design[HEAT] - 6) ** 2 + 10 * scenario["wet"] + 8 * (design[SALT] == DEAR)
    return {"value": cost, WASTE: design[HEAT] + scenario["wet"]}


def lab_study(**options):
    study = rb.Study(
        {HEAT: rb.Integer(0, 8), SALT: rb.Choice([CHEAP, DEAR])},
        rb.Environment.from_table(LOTS, weights="share", features=["wet"]),
        risk=rb.CVaR(tail=0.4),
        direction="minimize",
        constraints=[rb.Limit(WASTE, upper=8.5, risk=rb.WorstCase())],
        seed=0,
        **options,
    )
    runs = [
        ({HEAT: heat, SALT: salt}, study.environment.scenario(row))
        for heat in range(0, 9, 2)
        for salt in (CHEAP, DEAR)
        for row in range(3)
    ]
    rows = [design | scenario | run(design, scenario) for design, scenario in runs]
    study.add({name: [row[name] for row in rows] for name in rows[0]})
    return study

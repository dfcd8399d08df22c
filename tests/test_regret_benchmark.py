"""The regret suites, their peers, and the runs that the docs show."""

import re

import numpy as np
import pandas as pd
import pytest
import torch
from botorch.sampling import SobolQMCNormalSampler
from botorch.utils.sampling import manual_seed

from benchmarks import common, regret, runner
from benchmarks.peers import botorch_route, optuna_gp, rho_kg
from benchmarks.peers.loop import Trials, run_in_unit_cube
from benchmarks.studies import random_designs, score_table
from riskbo import CVaR, Study, problems


@pytest.fixture(scope="module")
def trials():
    generator = torch.Generator().manual_seed(0)
    points = torch.linspace(0, 1, 6, dtype=torch.float64)[:, None]
    designs = torch.rand(7, 1, dtype=torch.float64, generator=generator)
    inputs = torch.cat([designs, points[torch.arange(7) % 6]], -1)
    return Trials(inputs, (5 * inputs[:, :1]).sin() * inputs[:, 1:], points, tail=0.25)


@pytest.mark.parametrize("method", [*regret.OWN, "botorch", "rho-kg", "guess"])
def test_every_method_gives_the_figures_of_its_published_runs(method, monkeypatch):
    monkeypatch.setitem(regret.CLASSIC, "branin", 9)
    found = regret.classic("branin", method, 0)
    published = {}
    for suite in "classic", "peers", "paper":
        published |= runner.stored(f"regret.{suite}", runner.PUBLISHED)
    assert set(published["branin", method, 0]) == {*found, *runner.KEY, "cpu_seconds", "commit"}
    assert found["runs"][-1] == (0 if method == "guess" else 9)
    assert found["regret"] == found["regrets"][-1] > 0


def test_a_score_is_the_regret_in_good_guesses(monkeypatch):
    monkeypatch.setitem(regret.SCORED, "runaway", (8, 2.0))
    problem = problems.rough("runaway")
    (early, _), (late, best) = regret.answers(problem, "auto", 3, 8)
    found = regret.scored("runaway", "auto", 3)
    assert (early, late, found["trials"]) == (2, 8, 8)
    assert found["score"] == problem.regret(best.design) / 2


def test_the_tube_is_explored_under_four_caps_and_judged_under_the_first(monkeypatch):
    seen, recommend = [], Study.recommend

    def watched(study):
        seen.append((repr(study), study.to_frame()))
        return recommend(study)

    monkeypatch.setattr(Study, "recommend", watched)
    monkeypatch.setattr(regret, "TUBE_CAPS", {8: 4, 10: 6, 13: 8, 17: 10})
    regret.tube("tube", "random", 0)
    [(shown, trials)] = seen
    assert re.search(r"'cost'[^)]*upper=8\b", shown)
    assert len(trials) == 10


@pytest.mark.parametrize("name", regret.SCORED)
def test_a_good_guess_beats_nine_in_ten_random_designs(name):
    problem = problems.rough(name)
    regrets = list(map(problem.regret, random_designs(problem, 0, 1000)))
    assert np.quantile(regrets, 0.1) == pytest.approx(regret.SCORED[name][1], rel=5e-4)


def test_the_seed_decides_optunas_run():
    first, again, other = (list(optuna_gp.run(problems.branin(), s, 4)) for s in (1, 1, 2))
    assert first == again != other


def test_the_slow_peers_loop_is_seeded_and_answers_in_the_problems_units():
    def answers(seed):
        loop = run_in_unit_cube(
            problems.newsvendor(),
            seed,
            40,
            suggest=lambda trials: (torch.rand(2, dtype=torch.float64), 0),
            recommend=lambda trials: trials.inputs[trials.outcomes.argmax(), :2],
        )
        return list(loop)

    assert answers(1) == answers(1) != answers(2)
    assert [runs for runs, _ in answers(1)] == [10, 20, 30, 40]
    assert all(4 <= design["price"] <= 12 for _, design in answers(1))


def test_optuna_pays_for_every_scenario_and_minimises():
    problem = problems.staffing()
    runs, designs = zip(*optuna_gp.run(problem, 0, 6), strict=True)
    assert runs == (32, 64, 96, 128, 160, 192)
    assert list(designs) == sorted(designs, key=problem.regret, reverse=True)


def test_a_slow_peer_refuses_weighted_scenarios():
    with pytest.raises(ValueError, match="equally likely"):
        regret.classic("hartmann_5_1", "rho-kg", 0)


def test_optunas_timed_suggestion_can_be_repeated():
    designs = torch.linspace(0, 1, 12)[:, None]
    suggest = optuna_gp.suggester(designs, -((designs - 0.4) ** 2))
    assert [float(suggest()), float(suggest())] == pytest.approx([0.4, 0.4], abs=0.05)


def test_botorchs_tail_is_the_problems():
    outcomes = torch.arange(1.0, 31.0)[:, None]
    assert botorch_route.objective(30, 0.1)(outcomes) == 2


def test_rho_kg_agrees_with_fantasy_models(trials):
    def best_risk(model, designs):
        rows = torch.cartesian_prod(designs[:, 0], trials.points[:, 0]).view(len(designs), -1, 2)
        draws = SobolQMCNormalSampler(torch.Size([4096]))(model.posterior(rows))[..., 0]
        return CVaR(tail=trials.tail)(draws).mean(0).max()

    candidates = torch.tensor([[[0.3, 0.0]], [[0.15, 0.8]], [[0.4, 1.0]]], dtype=torch.float64)
    with manual_seed(0):
        model = rho_kg.fit(trials)
        acquisition = rho_kg.RhoKG(model, trials, fantasies=4, draws=4096)
        before = best_risk(model, trials.designs)
        for trial, value in zip(candidates, acquisition(candidates), strict=True):
            outcome = model.posterior(trial, observation_noise=True)
            designs = torch.cat([trials.designs, trial[:, :1]])
            after = [
                best_risk(model.condition_on_observations(trial, seen[None]), designs)
                for seen in outcome.mean + outcome.variance.sqrt() * acquisition.fantasies
            ]
            assert abs(value - (sum(after) / 4 - before)) < 2e-3


def test_a_ratio_is_a_bound_until_the_peer_catches_up():
    theirs = pd.DataFrame({"runs": [[100, 200, 300]] * 2, "regrets": [[4, 0, 2], [4, 2, 2]]})
    ours = pd.DataFrame({"runs": [[10, 40]], "regret": [1]})
    assert regret.runs_ratio(ours, theirs) == "5.0×"
    assert regret.runs_ratio(ours.assign(regret=0.5), theirs) == ">7.5×"


def test_scores_by_hand():
    runs = pd.DataFrame(
        [("a", 0.001, 1, True), ("b", 500, 7, True), ("c", 0.04, 2, True), ("c", 1.24, 4, False)],
        columns=["problem", "score", "width", "held"],
    )
    text = score_table(runs.assign(method="auto", trials=60))
    assert "| b | 60 | >1,000% | >1,000% | 100% | 7 |\n| c | 60 | 64.0% | 64.0% | 50% | 3 |" in text
    # The mean scores, clipped, are 0.01, 10 and 0.64, whose product is 0.4³.
    assert text.endswith("**40.0%**. Of 4 runs, 50.0% were worse than a good guess.")


@pytest.mark.parametrize("name", sorted(path.stem for path in runner.PUBLISHED.glob("*.jsonl")))
def test_the_docs_show_the_published_runs(name):
    runs = list(runner.stored(name, runner.PUBLISHED).values())
    pages = "".join(page.read_text("utf-8") for page in common.DOCS.rglob("*.md"))
    assert f"<!-- {name} -->\n{runner.report(name, runs)}\n<!-- /{name} -->" in pages

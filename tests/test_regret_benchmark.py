import re
import shutil

import numpy as np
import pytest
import torch
from botorch.sampling import SobolQMCNormalSampler
from botorch.utils.sampling import manual_seed

from benchmarks import common
from benchmarks.regret import catalogue, rough_tables, scores, tables
from benchmarks.regret.__main__ import main
from benchmarks.regret.peers import botorch_route, guess, optuna_gp, rho_kg
from benchmarks.regret.peers.loop import Trials, run_in_unit_cube
from benchmarks.regret.records import Record, Store
from benchmarks.regret.report import report
from benchmarks.regret.runner import measure, plan, run_missing
from benchmarks.regret.scores import Ratio
from benchmarks.regret.suite import METHODS
from riskbo import CVaR, Study, problems


def record(method, seed, regret, *, runs=(10, 20, 30, 40), problem="compromise", **intervals):
    return Record(problem, method, seed, list(runs), list(regret), 0.0, **intervals)


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "peers", tmp_path / "own")


@pytest.fixture(scope="module")
def trials():
    generator = torch.Generator().manual_seed(0)
    points = torch.linspace(0, 1, 6, dtype=torch.float64)[:, None]
    designs = torch.rand(7, 1, dtype=torch.float64, generator=generator)
    inputs = torch.cat([designs, points[torch.arange(7) % 6]], -1)
    return Trials(inputs, (5 * inputs[:, :1]).sin() * inputs[:, 1:], points, tail=0.25)


def test_quick_mode_runs_every_method_and_fills_the_tables(capsys):
    main(["quick"])
    printed = capsys.readouterr().out
    assert re.findall(r"^branin (\S+) seed 0", printed, re.MULTILINE) == list(METHODS)
    assert "nan" not in printed
    page = (common.DOCS / "evidence" / "benchmarks.md").read_text("utf-8")
    unfilled = set(re.findall(r"<!-- (regret\S*) -->", page)) - set(printed.split())
    assert unfilled == {"regret-applied", "regret-held-out", "regret-continued", "regret-reactions"}


def test_a_second_run_does_only_what_is_missing(store, capsys):
    run_missing(plan(["guess"], ["branin", "yacht"], [0]), store, data=None, quick=True)
    assert "Skipping yacht" in capsys.readouterr().out
    run_missing(plan(["guess"], ["branin"], [0, 1]), store, data=None, quick=True)
    assert "seed 0" not in capsys.readouterr().out
    assert list(store.load()) == [("branin", "guess", 0), ("branin", "guess", 1)]


def test_workers_give_the_runs_of_one_process(store, tmp_path):
    other, keys = Store(tmp_path, tmp_path), plan(["guess"], ["branin"], [0, 1, 2])
    run_missing(keys, store)
    run_missing(keys, other, workers=2)
    assert all(other.load()[key].regret == store.load()[key].regret for key in keys)


def test_runs_go_seed_by_seed():
    seeds = [seed for _, _, seed in plan(["botorch", "auto-8"], None, None)]
    assert seeds == [*sorted(list(range(5)) * 4), *range(5, 20)]
    assert [key[2] for key in plan(["auto"], ["delay", "branin"], None)[:4]] == [1000, 0, 1001, 1]


def test_tuning_leaves_out_the_held_out_problems_and_cannot_be_published(monkeypatch):
    planned = []
    monkeypatch.setattr(
        "benchmarks.regret.__main__.run_missing",
        lambda keys, store, **_: planned.append({key[0] for key in keys}),
    )
    for options in ([], ["--tag", "t"], ["--tag", "t", "--problems", "held-out", "delay"]):
        main(["run", *options])
    assert planned[0] - planned[1] == planned[2] - {"delay"} == set(catalogue.HELD_OUT)
    assert planned[1] > set(catalogue.GROUPS["applied"])
    with pytest.raises(SystemExit):
        main(["report", "--tag", "t", "--publish"])


def test_a_longer_run_goes_on_from_the_budget(store, monkeypatch):
    monkeypatch.setitem(catalogue.BUDGETS, "runaway", 4)
    keys = plan(["auto"], ["runaway"], [0])
    run_missing(keys, store, short=True)
    [short] = store.load().values()
    run_missing(keys, store)
    run_missing(keys, store)
    results = scores.Results(store.load().values())
    assert [record.runs for record in results.continued("runaway")] == [[1, 4, 12]]
    assert [record.regret for record in results.of("runaway", "auto")] == [short.regret]
    assert len((store.own / "auto.jsonl").read_text().splitlines()) == 2


def test_the_tube_is_explored_under_four_caps_and_judged_under_the_first(monkeypatch):
    seen, recommend = [], Study.recommend

    def watched(study):
        seen.append((repr(study), study.to_frame()))
        return recommend(study)

    monkeypatch.setattr(Study, "recommend", watched)
    run = measure(problems.rough("tube"), "random", 0, 10)
    [(shown, trials)] = seen
    assert re.search(r"'cost'[^)]*upper=8\b", shown)
    assert len(trials) == 10
    assert len(run.claimed) == len(run.feasible) == 1


@pytest.mark.parametrize("name", catalogue.GOOD_GUESS)
def test_a_good_guess_beats_nine_in_ten_random_designs(name):
    problem = problems.rough(name)
    regrets = [problem.regret(answer.design) for answer in guess.run(problem, 0, 1000)]
    assert np.quantile(regrets, 0.1) == pytest.approx(catalogue.GOOD_GUESS[name], rel=5e-4)


def test_the_seed_decides_optunas_run():
    first, again, other = (measure(problems.branin(), "optuna", s, 4).regret for s in (1, 1, 2))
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
    assert [answer.runs for answer in answers(1)] == [10, 20, 30, 40]
    assert all(4 <= answer.design["price"] <= 12 for answer in answers(1))


def test_optuna_pays_for_every_scenario_and_minimises():
    run = measure(problems.staffing(), "optuna", 0, 6)
    assert run.runs == [32, 64, 96, 128, 160, 192]
    assert run.regret == sorted(run.regret, reverse=True)


def test_a_slow_peer_refuses_weighted_scenarios():
    with pytest.raises(ValueError, match="equally likely"):
        measure(problems.hartmann_5_1(), "rho-kg", 0, 9)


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


def test_differences_pair_seeds_and_rounds():
    ours = [record("ucb", seed, [9, 5, 3, last]) for seed, last in enumerate([1, 2, 50])]
    theirs = [record("thompson-3", seed, [8, 7, 6, last]) for seed, last in [(1, 3), (0, 4)]]
    assert str(scores.paired_difference(ours, theirs)) == "-2 ± 1"
    assert scores.paired_difference(ours, theirs, their_batch=3).mean == 9 - 6
    assert scores.paired_difference(ours[2:], theirs) is None


def test_a_ratio_is_a_bound_until_the_peer_catches_up():
    theirs = [record("optuna", 0, [4, 1, 2], runs=[100, 200, 300])]
    assert scores.runs_ratio([record("auto", 0, [9, 9, 9, 1])], theirs) == Ratio(5, False)
    assert scores.runs_ratio([record("auto", 0, [9, 9, 9, 0.5])], theirs) == Ratio(7.5, True)
    assert scores.median_ratio([Ratio(1, False), Ratio(2, False), Ratio(3, True)]) == Ratio(
        2, False
    )
    assert scores.median_ratio([Ratio(1, True), Ratio(2, False), Ratio(3, False)]) == Ratio(2, True)


@pytest.fixture
def filled(store):
    for seed, last in enumerate([0.02, 0.12]):
        intervals = {"covered": [bool(seed), True, True, True], "width": [9, 9, 9, 0.1]}
        store.add(record("auto", seed, [1, 1, 1, last], **intervals))
    store.add(record("guess", 0, [0.4, 0.5, 9], runs=[0, 0, 0]))
    store.add(record("optuna", 0, [1, 1], runs=[200, 400]))
    store.add(record("ucb", 0, [1, 1, 1, 1]))
    return store


def cells(table):
    return [row.strip("| ").split(" | ") for row in table.splitlines()[2:]]


def scored(problem, seed, score, *, width, covered, later=()):
    """A run whose regrets and widths are given in good guesses."""
    budget, unit = catalogue.BUDGETS[problem], catalogue.GOOD_GUESS[problem]
    regrets = [unit * each for each in (50, score, *later)]
    runs = [budget // 4, budget, 3 * budget][: len(regrets)]
    widths = [unit * each for each in (50, width, *later)]
    return record("auto", seed, regrets, runs=runs, problem=problem, covered=covered, width=widths)


def test_scores_by_hand():
    results = scores.Results(
        [
            scored("delay", 0, 0.001, width=1, covered=[True, True]),
            scored("beam", 0, 500, width=7, covered=[True, True]),
            scored("weak", 0, 0.04, width=2, covered=[False, True, False], later=[0.1]),
            scored("weak", 1, 1.24, width=4, covered=[False, False, False], later=[0.3]),
        ]
    )
    # The mean scores, clipped, are 0.01, 10 and 0.64, whose product is 0.4³.
    figures = [row[1] for row in cells(rough_tables.summary(results))]
    assert figures == ["4 on 3 problems", "40.0%", "50.0%", "50.0%; 0%", "75.0%; 50%", "3"]
    assert cells(rough_tables.by_problem(results, ["beam", "weak"])) == [
        ["beam", "80", "1", "over 1,000%", "over 1,000%", "100%", "100%", "100%", "7"],
        ["weak", "60", "2", "64.0%", "64.0%", "50%", "0%", "50%", "3"],
    ]
    later = [["weak", "180", "2", "20.0%", "20.0%", "0%", "0%"]]
    assert cells(rough_tables.continued(results)) == later


def test_each_group_has_its_own_column_and_all_count_towards_coverage():
    names = [catalogue.ROUGH[0], catalogue.APPLIED[0], catalogue.HELD_OUT[0]]
    results = scores.Results(
        scored(name, 0, score, width=1, covered=[True, True])
        for name, score in zip(names, [0.1, 0.2, 0.3], strict=True)
    )
    summary = rough_tables.summary(results)
    assert "| Rough problems | Applied problems | Held-out problems |" in summary
    assert cells(summary)[1] == ["Suite score", "10.0%", "20.0%", "30.0%"]
    assert "3 runs on 3 problems" in rough_tables.overall_coverage(results)


def test_claims_and_best_conditions_are_counted():
    verdicts = [(True, True), (True, False), (False, True), (False, True), (False, False)]
    runs = [
        record("auto", seed, [1], runs=[60], problem="tube", claimed=[said], feasible=[truth])
        for seed, (said, truth) in enumerate(verdicts)
    ] + [
        record("auto", seed, [regret], runs=[80], problem=catalogue.REACTIONS, covered=[True])
        for seed, regret in enumerate([0.0, 3.7, 0.0])
    ]
    assert cells(rough_tables.tube(scores.Results(runs))) == [["60", "5", "2", "1", "3"]]
    assert cells(rough_tables.reactions(scores.Results(runs))) == [["80", "3", "2", "100%"]]


@pytest.mark.parametrize(("mean", "standing"), [(2.2, "better"), (6.3, "level"), (6.5, "worse")])
def test_the_release_is_compared_by_both_standard_errors(mean, standing):
    """It had 4.99 ± 0.47. With an error of 0.5 here, two errors of the difference are 1.37."""
    runs = [record("auto", s, [mean + s - 0.5], runs=[80], problem="staffing") for s in (0, 1)]
    [row] = cells(tables.against_release(scores.Results(runs)))
    assert row[-1].startswith(standing)


def test_publishing_fills_the_page_and_draws_the_curves(filled, tmp_path, monkeypatch):
    shutil.copy(common.DOCS / "evidence" / "benchmarks.md", tmp_path)
    monkeypatch.setattr(common, "DOCS", tmp_path)
    with pytest.raises(ValueError, match="no runs"):
        report(filled, seeds=[7], write=True)
    report(filled, write=True)
    page = (tmp_path / "benchmarks.md").read_text("utf-8")
    assert "| compromise | 2 | 50% | 100% | 0.2 |" in page
    assert "<!-- regret-rough -->\nNot measured" in page
    assert common.machine() in page
    assert [path.name for path in tmp_path.glob("figures/*")] == ["regret.png"]

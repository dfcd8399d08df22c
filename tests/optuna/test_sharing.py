"""Storages, threads, processes, and studies that are opened again."""

import datetime as dt
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage
from optuna.trial import TrialState

import riskbo as rb
from tests.optuna.cases import load_of, miss, new_study, recommended, runs

STORAGES = {
    "sqlite": lambda folder: f"sqlite:///{folder / 'optuna.db'}",
    "journal": lambda folder: JournalStorage(JournalFileBackend(str(folder / "optuna.log"))),
}


def opened(kind, folder, **options):
    storage = STORAGES[kind](folder)
    return new_study(storage=storage, study_name="shared", load_if_exists=True, **options)


def shifted(trial):
    x, shape = trial.suggest_float("x", 0, 1), trial.suggest_categorical("shape", ["flat", None])
    shift = trial.suggest_int("shift", 0, 4, step=2) if shape else 1
    return (x - load_of(trial)) ** 2 + shift


@pytest.fixture(scope="module")
def uninterrupted():
    study = new_study()
    study.optimize(shifted, n_trials=11)
    return study


@pytest.mark.parametrize("kind", STORAGES)
def test_a_reopened_study_goes_on_exactly(kind, tmp_path, uninterrupted):
    for trials in (3, 6, 2):
        study = opened(kind, tmp_path)
        study.optimize(shifted, n_trials=trials)
        best = recommended(study)  # looking changes nothing
    assert runs(study) == runs(uninterrupted)
    assert best == recommended(uninterrupted)


def test_a_pickled_study_goes_on_exactly(uninterrupted):
    study = new_study()
    study.optimize(shifted, n_trials=9)
    study = pickle.loads(pickle.dumps(study))
    study.optimize(shifted, n_trials=2)
    assert runs(study) == runs(uninterrupted)


def test_a_stored_scenario_keeps_its_types(tmp_path):
    days = [dt.date(2024, 1, day) for day in (1, 2, 3)]
    table = {"day": days, "load": [0.1, 0.2, 0.9], "note": ["a", None, "c"]}
    environment = rb.Environment.from_table(table, features=["load"])
    opened("sqlite", tmp_path, environment=environment).optimize(miss, n_trials=4)
    study = opened("sqlite", tmp_path, environment=environment)
    rows = [environment.scenario(row) for row in range(3)]
    assert all(study.sampler.scenario(trial) in rows for trial in study.trials)


def test_results_carry_over_to_an_environment_with_other_rows(tmp_path):
    opened("journal", tmp_path).optimize(miss, n_trials=10)
    others = rb.Environment.from_table({"load": [1.0, 0.6]})
    study = opened("journal", tmp_path, environment=others)
    study.optimize(miss, n_trials=4)
    assert recommended(study).design == {"x": pytest.approx(0.8, abs=0.05)}


def assert_shared(study, count):
    assert [trial.state for trial in study.trials] == [TrialState.COMPLETE] * count
    # A result that arrives while two trials are being planned can make them alike.
    assert len(set(map(repr, runs(study)))) >= count - 2
    for trial in study.trials:
        assert trial.value == (trial.params["x"] - study.sampler.scenario(trial)["load"]) ** 2


def test_threads_share_a_study():
    study = new_study()
    study.optimize(miss, n_trials=15, n_jobs=3)
    assert_shared(study, 15)
    assert recommended(study).design == {"x": pytest.approx(0.5, abs=0.1)}


def work(folder):
    opened("sqlite", folder).optimize(miss, n_trials=7)


def test_processes_with_one_seed_share_a_study(tmp_path):
    study = opened("sqlite", tmp_path)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(work, [tmp_path] * 2))
    assert_shared(study, 14)


def test_trials_that_start_together_are_the_same_in_any_order_of_planning():
    batches = []
    for order in ((0, 1, 2), (2, 1, 0)):
        study = new_study()
        study.optimize(miss, n_trials=6)
        trials = [study.ask() for _ in order]
        for place in order:
            miss(trials[place])
        batches.append(runs(study)[6:])
    assert batches[0] == batches[1]
    assert len(set(map(repr, batches[0]))) == 3


def test_trials_left_running_by_a_crash_do_not_stop_the_search():
    study = new_study()
    study.ask()
    miss(study.ask())
    study.optimize(miss, n_trials=13)
    assert recommended(study).design == {"x": pytest.approx(0.5, abs=0.05)}

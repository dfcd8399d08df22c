"""The space as it is learnt from `suggest_*` calls."""

import math

import optuna
import pytest

from tests.optuna.cases import LOADS, SCENARIO, load_of, miss, new_study, recommended


def nested(trial):
    loss = 0.1 * load_of(trial)
    if (model := trial.suggest_categorical("model", ["tree", "svm", "mean"])) == "tree":
        return loss + 1 + 0.1 * trial.suggest_int("depth", 1, 9)
    if model == "mean":
        return loss + 2
    if trial.suggest_categorical("kernel", ["linear", "rbf"]) == "linear":
        return loss + 0.8
    return loss + 0.1 * math.log10(trial.suggest_float("gamma", 1e-3, 10, log=True) / 0.1) ** 2


def test_nested_conditions_are_learnt():
    study = new_study()
    study.optimize(nested, n_trials=25)
    best = recommended(study)
    assert best.design == {"model": "svm", "kernel": "rbf", "gamma": pytest.approx(0.2, abs=0.17)}
    assert not any("left out" in doubt for doubt in best.doubts)


@pytest.mark.parametrize(("sign", "layers"), [(1, 1), (-1, 3)])
def test_an_integer_decides_how_many_parameters_there_are(sign, layers):
    def objective(trial):
        count = trial.suggest_int("layers", 1, 3)
        return sign * sum(trial.suggest_float(f"width{i}", 1, 2) for i in range(count))

    study = new_study(strategy="random")
    study.optimize(objective, n_trials=20)
    design = recommended(study).design
    assert design["layers"] == layers
    assert set(design) == {"layers", *(f"width{i}" for i in range(layers))}


def test_a_parameter_that_depends_on_a_real_number_is_searched():
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        return (
            load_of(trial) / 100
            - x
            + (trial.suggest_float("y", 0, 1) * (x - 0.5) if x > 0.5 else 0)
        )

    study = new_study()
    study.enqueue_trial({"x": 0.2})
    study.optimize(objective, n_trials=14)
    best = recommended(study)
    assert best.design == pytest.approx({"x": 1, "y": 0}, abs=0.1)
    assert not any("left out" in doubt for doubt in best.doubts)


def test_each_option_may_give_a_parameter_its_own_range():
    def objective(trial):
        is_slow = trial.suggest_categorical("solver", ["slow", "quick"]) == "slow"
        return trial.suggest_float("rate", *((4, 8) if is_slow else (1, 5))) - 4 * is_slow

    study = new_study()
    study.optimize(objective, n_trials=14)
    best = recommended(study)
    assert best.design == {"solver": "slow", "rate": pytest.approx(4.1, abs=0.11)}
    assert best.value == pytest.approx(0, abs=0.2)
    assert any("range of 'rate' varies" in doubt for doubt in best.doubts)


def test_a_range_that_follows_from_a_number_gives_only_designs_that_the_script_can():
    def objective(trial):
        a = trial.suggest_float("a", 0, 1)
        b = trial.suggest_float("b", 0, 1 - a)
        return (a - 0.6) ** 2 + (b - 0.6) ** 2 + 0.01 * load_of(trial)

    study = new_study()
    study.optimize(objective, n_trials=16)
    design = recommended(study).design
    for load in LOADS:
        study.enqueue_trial(design, user_attrs={SCENARIO: {"load": load}})
    for trials in (0, len(LOADS)):
        study.optimize(objective, n_trials=trials)
        best = recommended(study)
        assert 0.9 < best.design["a"] + best.design["b"] <= 1
        truth = 0.01 + sum((value - 0.6) ** 2 for value in best.design.values())
        assert best.value == pytest.approx(truth, abs=0.02)
        assert any("range of 'b' varies" in doubt for doubt in best.doubts)


def test_a_range_that_is_edited_takes_hold():
    study = new_study()
    study.optimize(miss, n_trials=8)
    study.optimize(lambda t: (t.suggest_float("x", 0.7, 2) - load_of(t)) ** 2, n_trials=5)
    best = recommended(study)
    assert best.design == {"x": pytest.approx(0.7, abs=0.03)}
    assert not any("varies" in doubt for doubt in best.doubts)


def test_trials_from_before_a_new_parameter_are_left_out_and_counted():
    study = new_study(strategy="random")
    study.optimize(miss, n_trials=3)
    study.optimize(lambda trial: miss(trial) + trial.suggest_float("y", 0, 1), n_trials=5)
    assert any("left out: 3 of 8" in doubt for doubt in recommended(study).doubts)


def test_numbers_among_options_are_taken_in_order():
    sizes = [64, 1, 512, 4, 128, 16, 2, 256, 1024, 8, 32]
    study = new_study()
    for size in (1, 2, 4, 8, 16, 128, 512, 1024):
        study.enqueue_trial({"size": size})

    def objective(trial):
        size = trial.suggest_categorical("size", sizes)
        return (math.log2(size) - 5.5) ** 2 + 0.01 * load_of(trial)

    study.optimize(objective, n_trials=8)
    assert recommended(study).design["size"] in (32, 64)


@pytest.mark.filterwarnings("ignore:Choices for a categorical")
def test_any_names_and_options_come_back_as_they_were_given():
    options = {
        "value": [None, "None", math.inf],
        "load": [(1, 2), len],
        "Load ": ["a", "A", " a", ""],
        "": [True, False],
        "a\nb": [1, 1.0, 2],
    }

    def objective(trial):
        chosen = [trial.suggest_categorical(name, values) for name, values in options.items()]
        return load_of(trial) + len(repr(chosen)) + trial.suggest_float("x", 0.1, 0.7, step=0.2)

    study = new_study(strategy="random")
    study.optimize(objective, n_trials=12)
    design = recommended(study).design
    assert design.pop("x") in (0.1, 0.3, 0.5, 0.7)
    assert all(design[name] in values for name, values in options.items())
    assert all(trial.state == optuna.trial.TrialState.COMPLETE for trial in study.trials)


def test_a_history_with_two_lists_of_options_is_refused():
    study = new_study()
    for options in (["a", "b"], ["b", "a"]):
        known = {"kind": optuna.distributions.CategoricalDistribution(options)}
        study.add_trial(optuna.create_trial(params={"kind": "a"}, distributions=known, value=1))
    with pytest.raises(ValueError, match="'kind' both as"):
        recommended(study)

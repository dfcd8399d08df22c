"""Stored samples of the settings that version 2 has gained. They are never written anew."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import riskbo as rb
from riskbo.study import history_of

LOTS = rb.Environment.from_table({"moisture": [1.0, 1.0, 2.0, 2.0], "load": [0.0, 1.0, 0.0, 1.0]})
AIM = {"direction": "maximize", "risk": rb.WorstCase(), "seed": 0}


def whole_runs(path):
    study = rb.Study({"heat": rb.Real(0, 9)}, LOTS, all_scenarios=True, storage=path, **AIM)
    runs = pd.concat(LOTS.to_frame().assign(heat=heat) for heat in (1.0, 2.0, 3.0))
    study.add(runs.assign(value=[*range(11), None]))
    study.add(runs.assign(value=range(100, 112)), related=True)
    return study


def conditions(path):
    space = {
        "dryer": rb.Choice(["air", "oven"]),
        "heat": rb.Integer(40, 80, step=10, when={"dryer": "oven"}),
        "trays": rb.Choice([1, 2, 4], ordered=True),
    }
    options = {"constraints": ["dryer == 'oven' or trays < 4"], "context": ["moisture"]}
    study = rb.Study(space, LOTS, storage=path, **AIM, **options)
    designs = {"dryer": ["air", "oven"] * 2, "heat": [None, 50, None, 70], "trays": [1, 2, 2, 4]}
    study.add(LOTS.to_frame().assign(**designs, value=[3, 1, 4, 2]))
    return study


def listed(path):
    rows = {"metal": ["Pd", "Pd", "Cu"], "loading": [1.0, 2.5, None]}
    study = rb.Study(rb.Space.from_table(rows), LOTS, storage=path, **AIM)
    study.add(LOTS.to_frame()[:3].assign(**rows, value=[3, 1, 4]))
    return study


@pytest.mark.parametrize("make", [whole_runs, conditions, listed])
def test_a_stored_sample_is_the_study_that_made_it(path, make):
    shutil.copyfile(Path(__file__).with_name(f"version2-{make.__name__}.db"), path)
    stored, fresh = rb.Study.load(path), make(None)
    pd.testing.assert_frame_equal(stored.to_frame(), fresh.to_frame())
    assert (stored.space, stored.constraints) == (fresh.space, fresh.constraints)
    read, made = history_of(stored), history_of(fresh)
    assert read.settings.context == made.settings.context
    assert read.related == made.related
    assert len(stored.ask(2)) == 2

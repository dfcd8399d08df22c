import matplotlib
import pytest
from matplotlib import pyplot

from tests.plots.cases import lab_study
from tests.study.cases import new_study, simulate, tell_batch

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def windy():
    """The hand-solved problem, with enough trials for the model to be nearly exact."""
    study = new_study(strategy="random")
    tell_batch(study, 50, simulate)
    return study


@pytest.fixture(scope="session")
def lab():
    return lab_study()

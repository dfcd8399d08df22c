import multiprocessing
import warnings

import pytest


@pytest.fixture(autouse=True)
def no_silent_fallback():
    """A study survives a failed fit or search, which would hide a fault from these tests."""
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The search failed|Fitting the model failed")
        yield


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


@pytest.fixture(params=["plan.csv", "plan.xlsx"])
def plan(request, tmp_path):
    return tmp_path / request.param


@pytest.fixture(scope="session")
def processes():
    """Makes processes that share nothing with this one, and imports BoTorch once for all."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        pytest.skip("needs fork")
    context = multiprocessing.get_context("forkserver")
    slow = ["torch.fx.experimental.symbolic_shapes", "openpyxl", "pytest", "hypothesis"]
    context.set_forkserver_preload(["riskbo.study.study", "riskbo.study._engine", *slow])
    return context


@pytest.fixture
def start(processes):
    """Starts a function in a new process, which ends with the test at the latest."""
    started = []

    def start_process(function, *arguments):
        started.append(processes.Process(target=function, args=arguments))
        started[-1].start()
        return started[-1]

    yield start_process
    for process in started:
        process.kill()
        process.join()

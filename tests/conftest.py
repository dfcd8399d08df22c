import pytest
import torch
from hypothesis import settings

from benchmarks import emulated_device

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
torch.set_num_threads(1)


def pytest_addoption(parser):
    about = "run the tests marked cuda, and no others, on an emulated device"
    parser.addoption("--emulate", action="store_true", help=about)


def pytest_configure(config):
    if config.getoption("emulate"):
        config.option.markexpr = "cuda"
        emulated_device.install()


def pytest_runtest_setup(item):
    has_device = item.config.getoption("emulate") or torch.cuda.is_available()
    if item.get_closest_marker("cuda") and not has_device:
        pytest.skip("needs a CUDA device, or --emulate")


@pytest.fixture(scope="session")
def gpu(request):
    """The type of the second device, for tests marked cuda."""
    return emulated_device.NAME if request.config.getoption("emulate") else "cuda"


@pytest.fixture(scope="session")
def counted(gpu):
    """`with counted() as counts:` gives the calls, waits and uploads of a block."""
    if gpu != emulated_device.NAME:
        pytest.skip("only the emulated device counts; pass --emulate")
    return emulated_device.counted

import warnings

import pytest


@pytest.fixture(autouse=True)
def no_silent_fallback():
    """A study survives a failed fit or search, which would hide a fault from these tests."""
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The search failed|Fitting the model failed")
        yield

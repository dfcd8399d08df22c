"""The tests that Optuna ships for every sampler."""

import pytest
from optuna.testing import pytest_samplers as suite

import riskbo as rb
from riskbo.optuna import RiskSampler
from tests.optuna.cases import loads


class TestRiskSampler(
    suite.BasicSamplerTestCase, suite.RelativeSamplerTestCase, suite.MultiObjectiveSamplerTestCase
):
    @pytest.fixture
    def sampler(self):
        return lambda: RiskSampler(loads(), risk=rb.CVaR(tail=0.5), seed=0)

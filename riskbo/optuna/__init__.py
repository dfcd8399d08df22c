"""riskbo as a sampler of an Optuna study. It needs Optuna: install the `optuna` extra."""

from riskbo._checks import optional_module

optional_module("optuna", extra="optuna")

from riskbo.optuna._sampler import RiskSampler  # noqa: E402

__all__ = ["RiskSampler"]

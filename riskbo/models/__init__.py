"""BoTorch models of an outcome over [design, scenario]. Higher is better."""

from riskbo.models._gp import JointGP, PerScenarioGP

__all__ = ["JointGP", "PerScenarioGP"]

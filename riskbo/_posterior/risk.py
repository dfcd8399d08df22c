from riskbo._posterior.scenario import RiskPosterior as RiskPosterior

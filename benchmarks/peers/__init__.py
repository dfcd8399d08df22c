"""The methods that riskbo is measured against."""

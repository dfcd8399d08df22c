"""Named spaces, ask and tell, strategies, the runner and storage. Import from `riskbo`."""
